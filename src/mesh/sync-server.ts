import { setImmediate as nextTurn } from "node:timers/promises";
import type { Stream } from "@libp2p/interface";
import { encodeFrame, FrameDecoder } from "../protocol/length-prefix.js";
import { parseJson } from "../util/json.js";
import type { Maybe } from "../util/maybe.js";
import { FETCHES_AT_ONCE } from "./catch-up.js";
import type { Asker, Holdings } from "./holdings.js";
import type { Description } from "./reconcile.js";
import type { MeshStats } from "./stats.js";
import {
  REQUEST_BYTES,
  syncRequest,
  type Hello,
  type SyncReply,
  type SyncRequest,
} from "./sync-messages.js";

export interface SyncServerComponents {
  holdings: Holdings;
  stats: MeshStats;
  /** Runs `work` in the peer's turn. Authors choose their times, so a range can be costly to split. */
  inTurn<T>(work: () => Maybe<T>): Maybe<T>;
  greet(hello: Hello): SyncReply<"hello">;
  inCluster(hello: Hello): boolean;
  /** The peer has new records. */
  changed(): void;
}

type Question = Exclude<SyncRequest, { type: "changed" }>;

/** Well above what an honest peer has waiting. */
const WAITING_REQUESTS = FETCHES_AT_ONCE * 4;

/** The answering end of a sync stream. It builds a reply only once the last one has left. */
export function serveSync(components: SyncServerComponents, stream: Stream, helloMs: number): void {
  const { holdings, stats } = components;
  const decoder = new FrameDecoder(REQUEST_BYTES);
  const waiting: Question[] = [];
  let welcome: Asker | undefined;
  let drained = (): void => {};
  const unwelcome = setTimeout(() => stream.abort(new Error("no hello came")), helloMs);

  const inTurn = <T>(work: () => Maybe<T>): Maybe<T> =>
    components.inTurn(() => {
      if (stream.status !== "open") throw new Error("the stream has closed");
      return work();
    });

  const answer = async (question: Question): Promise<string> => {
    if (question.type === "hello" && !welcome) {
      const reply = components.greet(question);
      if (reply.type === "hello") {
        welcome = { facts: components.inCluster(question), recordBytes: question.recordBytes };
        clearTimeout(unwelcome);
      }
      return JSON.stringify(reply);
    }
    if (question.type === "hello" || !welcome) throw new Error("hello comes first, and once");
    const asker = welcome;
    if (question.type === "root") return JSON.stringify(await holdings.root(asker));
    if (question.type === "fetch") return inTurn(() => holdings.fetch(asker, question.items));
    const descriptions: Description[] = [];
    for (const ask of question.asks)
      descriptions.push(await inTurn(() => holdings.describe(asker, ask)));
    return JSON.stringify(descriptions);
  };

  const work = async (): Promise<void> => {
    for (let question; (question = waiting[0]) && stream.status === "open"; waiting.shift()) {
      const frame = encodeFrame(await answer(question));
      stats.syncBytesSent += frame.length;
      stream.send(frame);
      do {
        if (stream.writableNeedsDrain) await new Promise<void>((resolve) => (drained = resolve));
        await nextTurn();
      } while (stream.writableNeedsDrain && stream.status === "open");
    }
  };

  const fail = (error: unknown): void => stream.abort(error as Error);
  stream.addEventListener("message", ({ data }) => {
    stats.syncBytesReceived += data.byteLength;
    try {
      for (const text of decoder.push(data.subarray())) {
        const request = syncRequest.parse(parseJson(text));
        if (request.type === "changed") components.changed();
        else if (waiting.length === WAITING_REQUESTS) throw new Error("too many requests wait");
        else if (waiting.push(request) === 1) work().catch(fail);
      }
    } catch (error) {
      fail(error);
    }
  });
  stream.addEventListener("drain", () => drained());
  stream.addEventListener("end", () => fail(new Error("the peer ended the stream")));
  stream.addEventListener("close", () => {
    clearTimeout(unwelcome);
    drained();
  });
}
