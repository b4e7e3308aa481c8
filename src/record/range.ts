// Ranges of keys. Keys sort by their UTF-8 bytes, on a node and in a client alike.
import { sha256 } from "../util/native.js";

/** The keys that start with `prefix`, and lie strictly between `after` and `before`. */
export interface KeyRange {
  prefix: string;
  after?: string | undefined;
  before?: string | undefined;
  /** From the last key to the first. The bounds keep their meaning. */
  reverse?: boolean | undefined;
}

export interface ListOptions {
  /** Only keys after this one, and only keys before that one, in either direction. */
  after?: string | undefined;
  before?: string | undefined;
  /** The most records. Without it, all. */
  limit?: number | undefined;
  /** From the last key to the first. */
  reverse?: boolean | undefined;
  userNamespaced?: boolean | undefined;
}

/** The most records that an app's query asks for. Throws a `TypeError` for a bad argument. */
export function limitOf(prefix: string, { after, before, limit }: ListOptions): number {
  if ([prefix, after ?? "", before ?? ""].some((key) => typeof key !== "string")) {
    throw new TypeError("a prefix, and the options after and before, must be strings");
  }
  limit ??= Infinity;
  if (limit === Infinity || (Number.isSafeInteger(limit) && limit > 0)) return limit;
  throw new TypeError(`a limit must be a whole number above 0, not ${String(limit)}`);
}

/** The range of an app's query in the namespace `root`. A bound is a name there, or a full key. */
export function rangeOf(root: string, prefix: string, options: ListOptions): KeyRange {
  const [after, before] = [options.after, options.before].map((key) =>
    typeof key !== "string" ? undefined : key.startsWith(root) ? key : root + key,
  );
  return { prefix: root + prefix, after, before, reverse: Boolean(options.reverse) };
}

/** JavaScript's own order differs: it puts an emoji before the characters from U+E000 on. */
export function compareKeys(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

export function inRange({ prefix, after, before }: KeyRange, key: string): boolean {
  return (
    key.startsWith(prefix) &&
    (after === undefined || compareKeys(key, after) > 0) &&
    (before === undefined || compareKeys(key, before) < 0)
  );
}

/** Whether a walk through the range comes to `key` only after `other`. */
export function isBeyond({ reverse }: KeyRange, key: string, other: string): boolean {
  return compareKeys(key, other) * (reverse ? -1 : 1) > 0;
}

/** What is left of the range once a walk has passed `key`. */
export function restOf<Range extends KeyRange>(range: Range, key: string): Range {
  return { ...range, [range.reverse ? "before" : "after"]: key };
}

/** Whether lists leave a key out, given its newest record. */
export function isDeleted(newest: { v?: unknown } | undefined): boolean {
  return newest?.v === undefined || newest.v === null;
}

/** Sums up a page of a list by its records' ids, so that two who hold the same can tell. */
export function digestOf(ids: string[]): string {
  return sha256(ids.toSorted().join("")).slice(0, 32);
}
