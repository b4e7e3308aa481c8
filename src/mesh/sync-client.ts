import type { Stream } from "@libp2p/interface";
import { messageBytes, type Limits } from "../config/limits.js";
import { encodeFrame, FrameDecoder } from "../protocol/length-prefix.js";
import { parseJson } from "../util/json.js";
import { TimeoutError } from "../util/time.js";
import type { Remote, Root } from "./catch-up.js";
import type { Ask, Description } from "./reconcile.js";
import type { MeshStats } from "./stats.js";
import {
  FETCH_BYTES,
  syncReplies,
  type Hello,
  type SyncReply,
  type SyncRequest,
} from "./sync-messages.js";

/** The asking end of a sync stream. A peer that is silent, or talks nonsense, loses the stream. */
export class SyncClient implements Remote {
  /** Resolves with the reason once the stream is gone. */
  readonly closed: Promise<Error>;
  readonly #waiting: ((reply: unknown) => void)[] = [];
  readonly #silence: NodeJS.Timeout;
  #failure: Error | undefined;

  constructor(
    private readonly stream: Stream,
    private readonly stats: MeshStats,
    limits: Limits,
  ) {
    this.#silence = setTimeout(() => {
      if (this.#waiting.length === 0) return;
      stream.abort(new TimeoutError(`the peer was silent for ${limits.syncSilenceMs} ms`));
    }, limits.syncSilenceMs);

    const decoder = new FrameDecoder(FETCH_BYTES + messageBytes(limits));
    stream.addEventListener("message", ({ data }) => {
      stats.syncBytesReceived += data.byteLength;
      this.#silence.refresh();
      try {
        for (const text of decoder.push(data.subarray())) {
          const deliver = this.#waiting.shift();
          if (deliver === undefined) throw new Error("the peer answered what nobody asked");
          deliver(parseJson(text));
        }
      } catch (error) {
        stream.abort(error as Error);
      }
    });
    stream.addEventListener("end", () => stream.abort(new Error("the peer ended the stream")));
    this.closed = new Promise((resolve) => {
      stream.addEventListener("close", ({ error }) => {
        clearTimeout(this.#silence);
        resolve((this.#failure = error ?? new Error("the link closed")));
        for (const deliver of this.#waiting.splice(0)) deliver(undefined);
      });
    });
  }

  hello(hello: Hello): Promise<SyncReply<"hello">> {
    return this.#ask(hello);
  }

  root(): Promise<Root> {
    return this.#ask({ type: "root" });
  }

  describe(asks: Ask[]): Promise<Description[]> {
    return this.#ask({ type: "describe", asks });
  }

  async fetch(items: string[]): Promise<unknown[]> {
    const parcels = await this.#ask({ type: "fetch", items });
    this.stats.syncRecords += parcels.filter((parcel) => parcel !== null).length;
    return parcels;
  }

  changed(): void {
    // A peer that does not read has earlier ones waiting.
    if (!this.stream.writableNeedsDrain) this.#send({ type: "changed" });
  }

  abort(reason: Error): void {
    this.stream.abort(reason);
  }

  async #ask<Type extends keyof typeof syncReplies>(
    request: SyncRequest & { type: Type },
  ): Promise<SyncReply<Type>> {
    if (this.#failure) throw this.#failure;
    const reply = await new Promise((resolve) => {
      if (this.#waiting.push(resolve) === 1) this.#silence.refresh();
      this.#send(request);
    });
    const { data, success } = syncReplies[request.type].safeParse(reply);
    if (success) return data as SyncReply<Type>;
    const failure = this.#failure ?? new Error(`the peer's reply to ${request.type} is malformed`);
    this.stream.abort(failure);
    throw failure;
  }

  #send(request: SyncRequest): void {
    const frame = encodeFrame(JSON.stringify(request));
    try {
      this.stream.send(frame);
      this.stats.syncBytesSent += frame.length;
    } catch (error) {
      this.stream.abort(error as Error);
    }
  }
}
