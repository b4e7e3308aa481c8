// A broadcast is signed like a record, and is passed to whoever listens instead of being stored.
import { refuse, type Refusal } from "../protocol/results.js";
import { isObject } from "../util/json.js";
import { checkShape, type RecordLimits } from "./check.js";
import { toEntry, type Entry } from "./entry.js";
import type { CrdtType, SignedRecord } from "./record.js";

/** Its `c`. The key binding covers that, so neither a broadcast nor a record can pass as the other. */
export const BROADCAST = "BROADCAST" as string as CrdtType;

export function readBroadcast(input: unknown, limits: RecordLimits): Entry | Refusal {
  if (!isObject(input) || input.c !== BROADCAST || typeof input.n !== "string") {
    return refuse("InvalidData", `a broadcast must be bound to its key, and have c "${BROADCAST}"`);
  }
  const shaped = checkShape({ ...input, c: null }, limits);
  return "ok" in shaped ? shaped : toEntry(input as unknown as SignedRecord);
}
