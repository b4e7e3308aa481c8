// What a sound row looks like, for `verify` and for the lines of an export that restore one.
import { MAX_KEY_BYTES } from "../../config/limits.js";
import { accountKind } from "../../record/account.js";
import { MAX_NESTING, isValidKey, type RecordLimits } from "../../record/check.js";
import type { Claim } from "../../record/namespace.js";
import type { Removal } from "../../store/tables.js";
import { isObject } from "../../util/json.js";

/** All that the store can hold, whatever limits an operator has set since. */
export const WIDEST_RECORD: RecordLimits = {
  recordBytes: Number.MAX_SAFE_INTEGER,
  keyBytes: MAX_KEY_BYTES,
  nesting: MAX_NESTING,
};

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function isStorableKey(value: unknown): value is string {
  return (
    typeof value === "string" && isValidKey(value) && Buffer.byteLength(value) <= MAX_KEY_BYTES
  );
}

export function isAuthor(value: unknown): value is string {
  return typeof value === "string" && accountKind(value) !== undefined;
}

export function isClaim(value: unknown): value is Claim {
  return isObject(value) && isAuthor(value.author) && isCount(value.seen);
}

export function isRemoval(value: unknown): value is Removal {
  if (!isObject(value) || !isCount(value.until)) return false;
  const { scope, name } = value;
  if (scope === "author") return isAuthor(name);
  return scope === "prefix"
    ? name === "" || isStorableKey(name)
    : scope === "key" && isStorableKey(name);
}
