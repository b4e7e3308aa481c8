import { readFileSync } from "node:fs";
import { codeOf, messageOf, UserError } from "../util/errors.js";

export type TextEncoding = "utf-8" | "utf-16le" | "utf-16be";

/** Goes by a byte-order mark, or else by the zero byte that UTF-16 puts beside an ASCII letter. */
export function detectEncoding([first, second]: Uint8Array): TextEncoding {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/** Reads a file that a person saved, in UTF-8 or UTF-16. `what` names it in an error. */
export function readTextFile(path: string, what: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "it does not exist" : messageOf(error);
    throw new UserError(`Cannot read ${what} ${path}: ${cause}. Check the path and its owner.`);
  }
  try {
    return new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new UserError(
      `Cannot read ${what} ${path}: it is not UTF-8 or UTF-16. Save it as UTF-8.`,
    );
  }
}
