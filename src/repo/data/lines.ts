// Splits a stream of text into lines, however the text was saved, in bounded memory.
import { isUtf8 } from "node:buffer";
import { detectEncoding, ENCODING_BYTES, type TextEncoding } from "../../config/text-file.js";
import { refuse, type Refusal } from "../../protocol/results.js";
import { UserError } from "../../util/errors.js";

export interface Line {
  /** From 1, as an editor counts. */
  number: number;
  /** The text without the space around it, or why it cannot be read. */
  content: string | Refusal;
}

const LINE_END = /\r\n?|\n/;
const GZIP = Buffer.of(0x1f, 0x8b);

/** Yields the lines that each chunk completes, without the blank ones. */
export async function* readLines(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  maxBytes: number,
): AsyncIterable<Line[]> {
  let splitter: Splitter | undefined;
  let start = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (splitter) {
      yield splitter.push(chunk);
    } else if ((start = Buffer.concat([start, chunk])).length >= ENCODING_BYTES) {
      splitter = new Splitter(encodingOf(start), maxBytes);
      yield splitter.push(start);
    }
  }
  if (splitter === undefined) {
    splitter = new Splitter(encodingOf(start), maxBytes);
    yield splitter.push(start);
  }
  yield splitter.end();
}

function encodingOf(start: Buffer): TextEncoding {
  if (GZIP.equals(start.subarray(0, 2))) {
    throw new UserError("The input is compressed. Pipe it through gunzip, and import -.");
  }
  const encoding = detectEncoding(start);
  if (encoding) return encoding;
  throw new UserError("The input is not UTF-8 or UTF-16. Save it as UTF-8.");
}

/** Holds one character per code unit, so that a line is decoded whole and fails alone. */
class Splitter {
  #number = 1;
  /** The line so far. Undefined once it is too long: the rest of it is dropped as it comes. */
  #line: string | undefined = "";
  #afterReturn = false;
  #oddByte = Buffer.alloc(0);

  constructor(
    private readonly encoding: TextEncoding,
    private readonly maxBytes: number,
  ) {}

  push(chunk: Buffer): Line[] {
    const units = this.#unitsOf(chunk);
    if (units === "") return [];
    const parts = units.slice(Number(this.#afterReturn && units[0] === "\n")).split(LINE_END);
    this.#afterReturn = units.endsWith("\r");
    return parts.flatMap((part, index) => {
      // Three more leave room for a byte-order mark.
      const fits = this.#line !== undefined && this.#line.length + part.length <= this.maxBytes + 3;
      this.#line = fits ? this.#line + part : undefined;
      return index < parts.length - 1 ? this.#take() : [];
    });
  }

  end(): Line[] {
    if (this.#oddByte.length === 0) return this.#take();
    return [{ number: this.#number, content: refuse("InvalidData", "the line is cut short") }];
  }

  #unitsOf(chunk: Buffer): string {
    if (this.encoding === "utf-8") return chunk.toString("latin1");
    const bytes = Buffer.concat([this.#oddByte, chunk]);
    const whole = bytes.subarray(0, bytes.length - (bytes.length % 2));
    this.#oddByte = bytes.subarray(whole.length);
    return (this.encoding === "utf-16be" ? whole.swap16() : whole).toString("utf16le");
  }

  #take(): Line[] {
    const line = { number: this.#number++, content: this.#decode(this.#line) };
    this.#line = "";
    return line.content === "" ? [] : [line];
  }

  #decode(units: string | undefined): string | Refusal {
    let text = units;
    if (units && this.encoding === "utf-8") {
      const bytes = Buffer.from(units, "latin1");
      if (!isUtf8(bytes)) return refuse("InvalidData", "the line is not UTF-8; save it as UTF-8");
      text = bytes.toString();
    }
    // This also drops a byte-order mark, which files joined with `cat` have on any line.
    text = text?.trim();
    if (text !== undefined && Buffer.byteLength(text) <= this.maxBytes) return text;
    return refuse("TooLarge", `a line may have at most ${this.maxBytes} bytes`);
  }
}
