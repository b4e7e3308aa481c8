import { readFileSync } from "node:fs";
import { codeOf, messageOf, UserError } from "../util/errors.js";

export type TextEncoding = "utf-8" | "utf-16le" | "utf-16be";

/** How much of a file's start `detectEncoding` looks at. */
export const ENCODING_BYTES = 4;

/**
 * Goes by a byte-order mark, or else by the zero byte that UTF-16 puts beside an ASCII letter.
 * Undefined for UTF-32, which would otherwise pass for UTF-16.
 */
export function detectEncoding([first, second, third, fourth]: Uint8Array):
  TextEncoding | undefined {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return undefined;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/** The text that a person saved in UTF-8 or UTF-16, with `\n` for each line's end. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const encoding = detectEncoding(bytes);
  try {
    const text = encoding && new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text?.replace(/\r\n?/g, "\n");
  } catch {
    return undefined;
  }
}

/** Reads a text file. `what` names it in an error. */
export function readTextFile(path: string, what: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw cannotRead(error, path, what);
  }
  const text = decodeText(bytes);
  if (text !== undefined) return text;
  throw new UserError(`Cannot read ${what} ${path}: it is not UTF-8 or UTF-16. Save it as UTF-8.`);
}

export function cannotRead(error: unknown, path: string, what: string): UserError {
  const cause = codeOf(error) === "ENOENT" ? "it does not exist" : messageOf(error);
  return new UserError(`Cannot read ${what} ${path}: ${cause}. Check the path and its owner.`);
}
