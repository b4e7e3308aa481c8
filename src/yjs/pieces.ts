// How a Yjs update is written as the values of records, and put together again.
import { isObject } from "../util/json.js";

/** The value of one of a document's records. */
export interface Piece {
  /** A Yjs update in its first encoding, or a part of one, in base64. */
  update: string;
  /** Set where the update holds all that its author knew of the document. */
  snapshot?: true;
  /** For a part: the name of the whole, the part's index, and the number of parts. */
  part?: [string, number, number];
}

/** With the rest of its record, a part stays under 64 KiB. */
const PART_BYTES = 48_000;

export function randomName(): string {
  return crypto.randomUUID().replaceAll("-", "").slice(-12);
}

export function toPieces(update: Uint8Array, snapshot: boolean): Piece[] {
  const count = Math.ceil(update.length / PART_BYTES);
  const whole = count > 1 && randomName();
  return Array.from({ length: count }, (_, index) => ({
    update: toBase64(update.subarray(index * PART_BYTES, (index + 1) * PART_BYTES)),
    ...(snapshot && { snapshot }),
    ...(whole && { part: [whole, index, count] }),
  }));
}

export function isPiece(value: unknown): value is Piece {
  if (!isObject(value) || typeof value.update !== "string") return false;
  return value.part === undefined || Array.isArray(value.part);
}

/** The records of each update of which no part is missing, in the order of the parts. */
export function wholes<R extends { k: string; v: Piece }>(records: readonly R[]): R[][] {
  const byName = new Map<string, R[]>();
  for (const record of records) {
    const name = record.v.part?.[0] ?? record.k;
    byName.set(name, [...(byName.get(name) ?? []), record]);
  }
  const index = ({ v }: R): number => v.part?.[1] ?? 0;
  return [...byName.values()]
    .map((parts) => parts.sort((a, b) => index(a) - index(b)))
    .filter((parts) =>
      parts.every((each, at) => index(each) === at && (each.v.part?.[2] ?? 1) === parts.length),
    );
}

/** Throws if a piece is not base64. */
export function fromPieces(pieces: Piece[]): Uint8Array {
  const text = pieces.map(({ update }) => atob(update)).join("");
  return new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
}

function toBase64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}
