import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { CLOSE_CODES, type CloseReason } from "../protocol/messages.js";
import type { Frame } from "../relay/frames.js";
import type { Link } from "./connection.js";

const MAX_REASON_BYTES = 123;

/**
 * What a slow client has yet to read lies in buffers that the node cannot see, and a timed ping
 * waits behind it all. So a ping follows every so many bytes, and the pongs show that they move.
 */
const BYTES_PER_PING = 60 * 1024;
/** A long message is cut into fragments of this size, header included. A ping fits between two. */
const FRAGMENT_BYTES = 4 + BYTES_PER_PING;
/** A client's pongs wait behind its own writes, and `ws` hangs up once 60 of them do. */
const UNANSWERED_PINGS = 40;

// The first byte of a frame (RFC 6455, section 5.2).
const FINAL = 0x80;
const TEXT = 0x1;
const PING = Buffer.of(FINAL | 0x9, 0);

/**
 * Tool Db's JSON over a WebSocket. `ws` reads and closes; messages go straight to the socket, as
 * frames that are built once for all subscribers. Without compression, `ws` too writes each of its
 * frames whole and at once, so the two never interleave.
 */
export class WebSocketLink implements Link {
  readonly transport = "websocket";
  #sincePing = 0;
  #unanswered = 0;

  constructor(
    private readonly websocket: WebSocket,
    private readonly socket: Duplex,
  ) {
    websocket.on("pong", () => (this.#unanswered = Math.max(0, this.#unanswered - 1)));
  }

  encode(frame: Frame): Buffer {
    return (frame.websocket ??= textFrames(frame.text));
  }

  write(chunks: Buffer[]): boolean {
    const { socket, websocket } = this;
    if (websocket.readyState !== websocket.OPEN) return true;
    const several = chunks.length > 1 || (chunks[0]?.length ?? 0) > FRAGMENT_BYTES;
    if (several) socket.cork();
    for (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += FRAGMENT_BYTES) {
        this.#write(
          chunk.length > FRAGMENT_BYTES ? chunk.subarray(at, at + FRAGMENT_BYTES) : chunk,
        );
      }
    }
    if (several) socket.uncork();
    return !(socket.writableNeedDrain && socket.writableLength > 0);
  }

  pause(): void {
    this.websocket.pause();
  }

  resume(): void {
    this.websocket.resume();
  }

  close(reason: CloseReason, message: string): void {
    const text = `${reason}: ${message}`;
    this.websocket.close(
      CLOSE_CODES[reason],
      Buffer.byteLength(text) > MAX_REASON_BYTES ? reason : text,
    );
    this.websocket.resume();
  }

  cut(): void {
    this.websocket.terminate();
  }

  #write(frame: Buffer): void {
    this.socket.write(frame);
    this.#sincePing += frame.length;
    if (this.#sincePing < BYTES_PER_PING || this.#unanswered >= UNANSWERED_PINGS) return;
    this.#sincePing = 0;
    this.#unanswered++;
    this.socket.write(PING);
  }
}

/** A message as one unmasked frame or, if it is long, as fragments. */
function textFrames(text: string): Buffer {
  const long = text.length > BYTES_PER_PING ? Buffer.from(text) : undefined;
  const length = long?.length ?? Buffer.byteLength(text);
  if (length <= BYTES_PER_PING) {
    const frame = header(FINAL | TEXT, length, length);
    frame.write(text, frame.length - length);
    return frame;
  }
  const bytes = long ?? Buffer.from(text);
  const pieces: Buffer[] = [];
  for (let at = 0; at < length; at += BYTES_PER_PING) {
    const fragment = bytes.subarray(at, at + BYTES_PER_PING);
    const first = (at === 0 ? TEXT : 0) | (at + fragment.length === length ? FINAL : 0);
    pieces.push(header(first, fragment.length, 0), fragment);
  }
  return Buffer.concat(pieces);
}

/** The header of a frame of under 64 KiB, with `room` for what follows. */
function header(first: number, length: number, room: number): Buffer {
  const frame = Buffer.allocUnsafe((length < 126 ? 2 : 4) + room);
  frame[0] = first;
  frame[1] = Math.min(length, 126);
  if (length >= 126) frame.writeUInt16BE(length, 2);
  return frame;
}
