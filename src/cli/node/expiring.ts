import type { Expiring } from "../../relay/forecast.js";
import { counted } from "../../repo/counted.js";

/** A node goes through every key under a rule to count, and there may be millions. */
export const COUNTING_MS = 30 * 60_000;

export function describeExpiring(loss: Expiring, verb: "would remove" | "removes"): string {
  const { prefix, ttlSeconds, records, frozen, keys } = loss;
  const such = keys.map((key) => JSON.stringify(key.slice(0, 40))).join(", ");
  const accounts = frozen > 0 ? ` That includes ${counted(frozen, "account")}.` : "";
  return `The time to live of ${ttlSeconds} s on ${JSON.stringify(prefix)} ${verb} ${counted(records, "record")} for good, such as ${such}.${accounts}`;
}
