import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { CLOSE_CODES, type CloseReason } from "../protocol/messages.js";
import type { Frame } from "../relay/frames.js";
import type { Link } from "./connection.js";

const MAX_REASON_BYTES = 123;

/**
 * Tool Db's JSON over a WebSocket. `ws` reads and closes; messages go straight to the socket, as
 * frames that are built once for all subscribers. Without compression, `ws` too writes each of its
 * frames whole and at once, so the two never interleave.
 */
export class WebSocketLink implements Link {
  readonly transport = "websocket";

  constructor(
    private readonly websocket: WebSocket,
    private readonly socket: Duplex,
  ) {}

  encode(frame: Frame): Buffer {
    return (frame.websocket ??= textFrame(frame.text));
  }

  write(chunks: Buffer[]): boolean {
    const { socket, websocket } = this;
    if (websocket.readyState !== websocket.OPEN) return true;
    socket.cork();
    for (const chunk of chunks) socket.write(chunk);
    socket.uncork();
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
}

/** An unmasked, final text frame (RFC 6455, section 5.2). */
function textFrame(text: string): Buffer {
  const length = Buffer.byteLength(text);
  const header = length < 126 ? 2 : length < 65536 ? 4 : 10;
  const frame = Buffer.allocUnsafe(header + length);
  frame[0] = 0x81;
  frame[1] = header === 2 ? length : header === 4 ? 126 : 127;
  if (header === 4) frame.writeUInt16BE(length, 2);
  if (header === 10) frame.writeBigUInt64BE(BigInt(length), 2);
  frame.write(text, header);
  return frame;
}
