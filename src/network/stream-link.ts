import type { Stream } from "@libp2p/interface";
import { messageBytes } from "../config/limits.js";
import { FrameDecoder, lengthPrefix } from "../protocol/length-prefix.js";
import type { Frame } from "../relay/frames.js";
import { messageOf } from "../util/errors.js";
import type { Link } from "./connection.js";
import type { Connections } from "./connections.js";

const CLOSE_GRACE_MS = 30_000;

/** Serves Tool Db's JSON on a libp2p stream. */
export function serveStream(connections: Connections, stream: Stream, address: string): void {
  const connection = connections.open(new StreamLink(stream), address);
  const decoder = new FrameDecoder(messageBytes(connections.relay.config.limits));
  stream.addEventListener("message", ({ data }) => {
    if (connection.closed) return;
    try {
      for (const text of decoder.push(data.subarray())) connection.receive(text);
    } catch (error) {
      connection.close("TooLarge", messageOf(error));
    }
  });
  // libp2p sends what it has buffered in a microtask of its own. Ours goes after that.
  stream.addEventListener("drain", () =>
    queueMicrotask(() => stream.writableNeedsDrain || connection.drained()),
  );
  stream.addEventListener("end", () => {
    connection.drain();
    connections.settled(connection);
  });
  stream.addEventListener("close", () => connection.ended());
}

class StreamLink implements Link {
  readonly transport = "libp2p";

  constructor(private readonly stream: Stream) {}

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

  pause(): void {
    if (this.stream.readStatus === "readable") this.stream.pause();
  }

  resume(): void {
    // Resuming delivers buffered messages at once, which must not happen inside the caller's loop.
    queueMicrotask(() => {
      try {
        if (this.stream.readStatus === "paused") this.stream.resume();
      } catch (error) {
        this.stream.abort(error as Error);
      }
    });
  }

  close(): void {
    const { stream } = this;
    if (stream.status !== "open") return;
    // A client that never closes its side would keep the stream for ever.
    const timer = setTimeout(() => stream.abort(new Error("closed")), CLOSE_GRACE_MS).unref();
    stream.addEventListener("close", () => clearTimeout(timer));
    stream.close().catch((error: Error) => stream.abort(error));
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
