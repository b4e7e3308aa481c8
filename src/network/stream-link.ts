import type { Stream } from "@libp2p/interface";
import type { AbstractStream } from "@libp2p/utils";
import { messageBytes } from "../config/limits.js";
import { FrameDecoder, lengthPrefix } from "../protocol/length-prefix.js";
import type { Frame } from "../relay/frames.js";
import { messageOf } from "../util/errors.js";
import { TOO_MUCH_UNREAD, type Link } from "./connection.js";
import type { Connections } from "./connections.js";

const CLOSE_GRACE_MS = 30_000;

/** Serves Tool Db's JSON on a libp2p stream. */
export function serveStream(connections: Connections, stream: Stream, address: string): void {
  // The client may have given up while libp2p was looking for this handler.
  if (stream.status !== "open") return;
  const link = new StreamLink(stream as AbstractStream);
  const reached = connections.admission.reached(address);
  const connection = connections.open(link, address);
  if (reached) return connection.close("TooMany", `the limit "${reached}" is reached`);

  const { unread, relay } = connections;
  let decoder: FrameDecoder | undefined = new FrameDecoder(messageBytes(relay.config.limits));
  const refuse = (reason: "TooLarge" | "TooSlow", message: string): void => {
    decoder = undefined;
    unread.leave(unfinished);
    connection.close(reason, message);
  };
  const unfinished = unread.join(() => refuse("TooSlow", TOO_MUCH_UNREAD));
  stream.addEventListener("message", ({ data }) => {
    if (decoder === undefined || connection.closed) return;
    let bytes = unfinished.bytes + data.byteLength;
    try {
      for (const text of decoder.push(data.subarray())) {
        bytes = 0;
        connection.receive(text);
      }
      unread.set(unfinished, bytes);
    } catch (error) {
      refuse("TooLarge", messageOf(error));
    }
  });
  // libp2p sends what it has buffered in a microtask of its own. Ours goes after that.
  stream.addEventListener("drain", () =>
    queueMicrotask(() => stream.writableNeedsDrain || connection.drained()),
  );
  stream.addEventListener("end", () => connection.drain());
  if (stream.readableEnded) connection.drain();
  stream.addEventListener("close", () => {
    unread.leave(unfinished);
    connection.ended();
  });
}

class StreamLink implements Link {
  readonly transport = "libp2p";

  constructor(private readonly stream: AbstractStream) {}

  encode(frame: Frame): Buffer {
    return (frame.prefixed ??= prefixed(frame.text));
  }

  write(chunks: Buffer[]): boolean {
    try {
      return this.stream.send(Buffer.concat(chunks));
    } catch {
      // The stream is closing, and its `close` event ends the connection.
      return true;
    }
  }

  /**
   * Withholds the peer's window, and still takes what is on its way. libp2p's own `pause` loses
   * that if the stream closes, and its `resume` opens the window even if it is paused again meanwhile.
   */
  pause(): void {
    this.stream.sendPause();
  }

  resume(): void {
    try {
      if (this.stream.status === "open") this.stream.sendResume();
    } catch {
      this.cut();
    }
  }

  cut(): void {
    this.stream.abort(new Error("closed"));
  }

  close(): void {
    const { stream } = this;
    if (stream.status !== "open") return;
    // A client that never closes its side would keep the stream for ever.
    const timer = setTimeout(() => this.cut(), CLOSE_GRACE_MS).unref();
    stream.addEventListener("close", () => clearTimeout(timer));
    stream.close().catch(() => this.cut());
    stream.closeRead().catch(() => this.cut());
    this.resume();
  }
}

function prefixed(text: string): Buffer {
  const length = Buffer.byteLength(text);
  const prefix = lengthPrefix(length);
  const bytes = Buffer.allocUnsafe(prefix.length + length);
  bytes.set(prefix);
  bytes.write(text, prefix.length);
  return bytes;
}
