import { checkHash, checkShape } from "../../record/check.js";
import { isFrozen } from "../../record/namespace.js";
import type { Relay } from "../../relay/relay.js";
import { WIDEST_RECORD } from "./rows.js";

/**
 * Gives a free frozen key to the author of a record that was refused, if its hash and signature are
 * sound: a rule or a limit must not put a user's name up for anyone. Rejects if the disk fails.
 */
export async function reserveName(relay: Relay, input: unknown, vouched: boolean): Promise<void> {
  const { store, signatures } = relay;
  const entry = checkShape(input, WIDEST_RECORD);
  if ("ok" in entry || !isFrozen(entry.record.k) || checkHash(entry, vouched)) return;
  const { record } = entry;
  if (!(await signatures.verify(record)) || store.latest.owner(record.k)) return;
  store.setOwner(record.k, { author: record.a, seen: relay.now() });
  await store.flushed();
}
