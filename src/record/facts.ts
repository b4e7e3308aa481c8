// What a node knows besides records, and decides by. Two facts of one name join to the same result
// in either order, so nodes that have exchanged their facts give the same answers.
import { sha256 } from "../util/native.js";
import { signatureId } from "./account.js";
import type { Version } from "./merge.js";
import type { SignedRecord } from "./record.js";

/** A frozen key is this author's. */
export interface Claim {
  author: string;
  /** When a node first saw it. */
  seen: number;
  /** It comes from a stock server's folder, so it is older than it seems. */
  adopted?: true | undefined;
}

/** An unbound signature belongs at this place. A row of the replay guard. */
export interface Placement {
  place: string;
  seen: number;
}

/** The records of one key, prefix or author that are not newer than `until` are gone for good. */
export interface Removal {
  scope: "key" | "prefix" | "author";
  name: string;
  until: number;
  /** So are the claims that were seen by then. */
  release?: true | undefined;
  /** It holds at every member of the cluster. */
  cluster?: true | undefined;
  /** This node may still hold some of what it covers. */
  pending?: true | undefined;
}

export type Fact =
  | { claim: Claim & { key: string } }
  | { placement: Placement & { signature: string } }
  | { removal: Removal };

export function claimWins(a: Claim, b: Claim): boolean {
  if (a.adopted !== b.adopted) return a.adopted === true;
  return a.seen < b.seen || (a.seen === b.seen && a.author < b.author);
}

export function placementWins(a: Placement, b: Placement): boolean {
  return a.seen < b.seen || (a.seen === b.seen && a.place < b.place);
}

/** The name of a record's placement: its time, then its signature's id. */
export function signatureOf({ t, s }: Pick<SignedRecord, "t" | "s">): string {
  return itemOf({ t, id: signatureId(s) });
}

/** Of two removals with one name, the later `until` stays. */
export function removalName({ cluster, release, scope, name }: Omit<Removal, "until">): string {
  return `${cluster ? "cluster " : ""}${release ? "release " : ""}${scope}:${name}`;
}

// Nodes compare what they hold as sets of items. An item is 76 hex digits: one for its kind, 11
// that order it, and an id. No id covers `seen`, since nodes need only agree on the winner.

export const KINDS = { record: "0", claim: "1", placement: "2", removal: "3" } as const;
export const TIME_DIGITS = 12;

/** A record's item. No record's time fills the first digit. */
export function itemOf({ t, id }: Pick<Version, "t" | "id">): string {
  const high = Math.floor(t / 2 ** 24);
  return t > 0
    ? sixDigits(high) + sixDigits(t - high * 2 ** 24) + id
    : "0".repeat(TIME_DIGITS) + id;
}

const HEX = Array.from({ length: 4096 }, (_, n) => n.toString(16).padStart(3, "0"));

/** Every put and read makes items, and `toString(16)` is slow on a number as large as a time. */
function sixDigits(n: number): string {
  return `${HEX[n >> 12]}${HEX[n & 4095]}`;
}

/** The time of a record's item, or of a signature. */
export function timeOf(item: string): number {
  return parseInt(item.slice(1, TIME_DIGITS), 16);
}

export function claimItem(key: string, { author, adopted }: Claim): string {
  return timelessItem(KINDS.claim, `${adopted ? "adopted " : ""}${author} ${key}`);
}

export function placementItem(signature: string, { place }: Placement): string {
  return KINDS.placement + signature.slice(1) + sha256(signature + place).slice(0, 32);
}

export function signatureOfItem(item: string): string {
  return `0${item.slice(1, TIME_DIGITS + 32)}`;
}

/** Undefined for a removal that stays with this node. */
export function removalItem(removal: Removal): string | undefined {
  if (!removal.cluster) return undefined;
  return timelessItem(KINDS.removal, `${removal.until} ${removalName(removal)}`);
}

/** Three digits of the id spread these over the ranges whose sums are kept. */
function timelessItem(kind: string, text: string): string {
  const id = sha256(text);
  return (kind + id.slice(0, 3)).padEnd(TIME_DIGITS, "0") + id;
}
