import { buffer } from "node:stream/consumers";
import { detectEncoding } from "../../config/text-file.js";
import { UserError } from "../../util/errors.js";
import { parseJson } from "../../util/json.js";

/** Strings come first, so that the digits in them are not taken for numbers. */
const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;

/** An argument as a value: JSON, or else a plain string. `-` stands for standard input. */
export async function readValue(argument: string): Promise<unknown> {
  const text = argument === "-" ? await readInput() : argument;
  const value = parseJson(text);
  if (value === undefined) return text;
  for (const [token] of text.matchAll(STRINGS_AND_NUMBERS)) {
    if (token.startsWith('"') || survives(token)) continue;
    throw new UserError(`The number ${token} is too large to be kept exactly. Put it in quotes.`);
  }
  return value;
}

function survives(number: string): boolean {
  const value = Number(number);
  return Number.isFinite(value) && (!/^-?\d+$/.test(number) || BigInt(number) === BigInt(value));
}

async function readInput(): Promise<string> {
  const bytes = await buffer(process.stdin);
  try {
    const text = new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes);
    if (text.includes("\0")) throw new Error("it is binary, or in an encoding that shows no sign");
    return text.replace(/\r?\n$/, "");
  } catch {
    throw new UserError(
      "Standard input is not UTF-8 or UTF-16 text. Encode it first, for example in base64.",
    );
  }
}
