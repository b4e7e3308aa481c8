// The checks that need nothing but the record: the same on a node and in a browser.
import { refuse, type Refusal } from "../protocol/results.js";
import { isHex } from "../util/hex.js";
import { isObject, nestsDeeper } from "../util/json.js";
import { utf8Length } from "../util/native.js";
import { accountKind, isSignature } from "./account.js";
import { toEntry, type Entry } from "./entry.js";
import { privateOwner } from "./namespace.js";
import { boundNonce, CRDT_TYPES, hasWork, type SignedRecord } from "./record.js";

export interface RecordLimits {
  recordBytes: number;
  keyBytes: number;
  nesting: number;
}

/** The highest `nesting` that a node can be set to take. */
export const MAX_NESTING = 1000;

/** The highest `keyBytes`. LMDB takes keys of 1,978 bytes, and the rest is room for a tag. */
export const MAX_KEY_BYTES = 1900;

export const MAX_CLOCK_LEAD_MS = 30_000;

const BINDING = /^k[0-9a-f]{32}:\d{1,16}$/;
// Half a surrogate pair has no UTF-8 form, so two such keys would be one key on disk.
const LONE_SURROGATE = /\p{Surrogate}/u;

export function isValidKey(key: string): boolean {
  return key !== "" && !LONE_SURROGATE.test(key);
}

/** Turns parsed JSON into an entry, if it has a record's shape and keeps to the limits. */
export function checkShape(input: unknown, limits: RecordLimits): Entry | Refusal {
  if (!isObject(input)) return invalid("a record must be an object");
  const { k, a, n, t, h, s, v, c } = input;

  if (typeof k !== "string" || !isValidKey(k)) return invalid("k must be non-empty Unicode text");
  if (utf8Length(k) > limits.keyBytes) {
    return refuse("TooLarge", `a key may have at most ${limits.keyBytes} bytes`);
  }
  const kind = typeof a === "string" ? accountKind(a) : undefined;
  if (kind === undefined) return invalid("a must be a P-256 or Ethereum address");
  if (typeof t !== "number") return invalid("t must be a number");
  // With a fixed width, no digit can move between t and n under the same hash.
  if (!Number.isInteger(t) || t < 1e12 || t >= 1e13) {
    return refuse("InvalidTimestamp", "t must be a 13-digit time in milliseconds");
  }
  if (typeof n === "string" ? !BINDING.test(n) : !Number.isSafeInteger(n)) {
    return invalid("n must be an integer or a key binding");
  }
  if (typeof h !== "string" || typeof s !== "string") return invalid("h and s must be strings");
  if (!isHex(h, 64)) return refuse("InvalidHashNonce", "h must be 64 lower-case hex digits");
  if (!isSignature(kind, s)) return refuse("InvalidSignature", `s is not a ${kind} signature`);
  if (c !== null) {
    if (!CRDT_TYPES.some((type) => type === c)) {
      return invalid(`c must be null or one of ${CRDT_TYPES.join(", ")}`);
    }
    if (!Array.isArray(v) || !v.every(isObject)) return invalid("v must be a list of CRDT changes");
  }
  if (nestsDeeper(v, limits.nesting)) {
    return refuse("TooLarge", `a value may nest at most ${limits.nesting} levels deep`);
  }

  const entry = toEntry(input as unknown as SignedRecord);
  if (entry.bytes > limits.recordBytes) {
    return refuse("TooLarge", `a record may have at most ${limits.recordBytes} bytes`);
  }
  return entry;
}

export function checkTime({ t }: SignedRecord, now: number): Refusal | undefined {
  if (t <= now + MAX_CLOCK_LEAD_MS) return undefined;
  const lead = Math.round((t - now) / 1000);
  return refuse("InvalidTimestamp", `t is ${lead} s in the future; check the author's clock`);
}

export function checkNamespace({ k, a }: SignedRecord): Refusal | undefined {
  const owner = privateOwner(k);
  if (owner === undefined || owner === a) return undefined;
  return refuse("AddressMismatch", "only the address in a private key may write it");
}

export function checkWork({ h }: SignedRecord, pow: number): Refusal | undefined {
  if (hasWork(h, pow)) return undefined;
  return { ...refuse("NoProofOfWork", `h must start with ${pow} zeros`), pow };
}

/** `vouched` excuses a CRDT document's hash, and nothing else. */
export function checkHash(entry: Entry, vouched = false): Refusal | undefined {
  const { n, c } = entry.record;
  if (!entry.hashMatches && !(vouched && c !== null)) {
    return refuse("InvalidHashNonce", "h is not the hash of v, a, t and n");
  }
  if (typeof n === "string" && !n.startsWith(boundNonce(entry.place, ""))) {
    return refuse("KeyMismatch", "the record was signed for another key or CRDT type");
  }
  return undefined;
}

function invalid(message: string): Refusal {
  return refuse("InvalidData", message);
}
