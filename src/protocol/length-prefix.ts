// Messages on a libp2p stream are UTF-8, each behind its length in bytes as an unsigned varint.

export class FrameTooLargeError extends Error {
  override readonly name = "FrameTooLargeError";
}

const encoder = new TextEncoder();
const decoder = new TextDecoder();
const MAX_PREFIX_BYTES = 5;

export function lengthPrefix(length: number): number[] {
  const prefix: number[] = [];
  for (; length >= 0x80; length >>>= 7) prefix.push((length & 0x7f) | 0x80);
  prefix.push(length);
  return prefix;
}

export function encodeFrame(text: string): Uint8Array {
  const body = encoder.encode(text);
  const prefix = lengthPrefix(body.length);
  const frame = new Uint8Array(prefix.length + body.length);
  frame.set(prefix);
  frame.set(body, prefix.length);
  return frame;
}

/** Cuts a byte stream into messages. It refuses an oversized one by its prefix alone. */
export class FrameDecoder {
  #length = 0;
  #prefixBytes = 0;
  /** Set once the prefix is complete. It grows with what arrives, not with what was announced. */
  #body: Uint8Array | undefined;
  #filled = 0;

  constructor(private readonly maxBytes: number) {}

  /** The messages that `chunk` completes. Throws a `FrameTooLargeError`. */
  *push(chunk: Uint8Array): Generator<string> {
    let at = 0;
    while (at < chunk.length) {
      if (this.#body === undefined && !this.#readPrefix(chunk[at++] ?? 0)) continue;
      const part = chunk.subarray(at, at + this.#length - this.#filled);
      at += part.length;
      const body = part.length === this.#length ? part : this.#append(part);
      if (body === undefined) return;
      this.#length = this.#prefixBytes = this.#filled = 0;
      this.#body = undefined;
      yield decoder.decode(body);
    }
  }

  #readPrefix(byte: number): boolean {
    this.#length += (byte & 0x7f) * 2 ** (7 * this.#prefixBytes++);
    if (this.#length > this.maxBytes || this.#prefixBytes > MAX_PREFIX_BYTES) {
      throw new FrameTooLargeError(`a message may have at most ${this.maxBytes} bytes`);
    }
    return byte < 0x80;
  }

  /** Returns the body once it is whole. */
  #append(part: Uint8Array): Uint8Array | undefined {
    const filled = this.#filled + part.length;
    if (this.#body === undefined || filled > this.#body.length) {
      const grown = new Uint8Array(Math.min(this.#length, filled * 2));
      if (this.#body) grown.set(this.#body);
      this.#body = grown;
    }
    this.#body.set(part, this.#filled);
    this.#filled = filled;
    return filled === this.#length ? this.#body : undefined;
  }
}
