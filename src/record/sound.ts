// What a sound fact looks like: from a member, in an export, or on disk.
import { isObject } from "../util/json.js";
import { utf8Length } from "../util/native.js";
import { isAddress } from "./account.js";
import { MAX_KEY_BYTES, MAX_NESTING, isValidKey, type RecordLimits } from "./check.js";
import type { Claim, Fact, Removal } from "./facts.js";
import { isFrozen } from "./namespace.js";

/** All that the store can hold, whatever limits an operator has set since. */
export const WIDEST_RECORD: RecordLimits = {
  recordBytes: Number.MAX_SAFE_INTEGER,
  keyBytes: MAX_KEY_BYTES,
  nesting: MAX_NESTING,
};

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** It fits the six bytes in which times are kept. */
export function isTime(value: unknown): value is number {
  return isCount(value) && value < 2 ** 48;
}

export function isStorableKey(value: unknown): value is string {
  return typeof value === "string" && isValidKey(value) && utf8Length(value) <= MAX_KEY_BYTES;
}

export function isAuthor(value: unknown): value is string {
  return typeof value === "string" && isAddress(value);
}

export function isClaim(value: unknown): value is Claim {
  return isObject(value) && isAuthor(value.author) && isTime(value.seen);
}

export function isRemoval(value: unknown): value is Removal {
  if (!isObject(value) || !isCount(value.until)) return false;
  const { scope, name } = value;
  if (scope === "author") return isAuthor(name);
  return scope === "prefix"
    ? name === "" || isStorableKey(name)
    : scope === "key" && isStorableKey(name);
}

/** A fact with no field but its own. Undefined if `input` is none. */
export function readFact(input: unknown): Fact | undefined {
  const { claim, placement, removal } = isObject(input) ? input : ({} as never);
  const flag = (value: unknown): true | undefined => value === true || undefined;
  if (isObject(claim) && isStorableKey(claim.key) && isFrozen(claim.key)) {
    const { key } = claim;
    if (!isClaim(claim)) return undefined;
    return { claim: { key, author: claim.author, seen: claim.seen, adopted: flag(claim.adopted) } };
  }
  if (isRemoval(removal)) {
    const { scope, name, until, release, cluster } = removal;
    return { removal: { scope, name, until, release: flag(release), cluster: flag(cluster) } };
  }
  const { signature, place, seen } = isObject(placement) ? placement : ({} as never);
  const sound = matches(/^0[0-9a-f]{43}$/, signature) && matches(/^[0-9a-f]{32}$/, place);
  return sound && isTime(seen) ? { placement: { signature, place, seen } } : undefined;
}

function matches(form: RegExp, text: unknown): text is string {
  return typeof text === "string" && form.test(text);
}
