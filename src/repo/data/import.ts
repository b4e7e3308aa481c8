// Takes the lines of an export, or any lines of records, into a relay.
import type { Source } from "../../hooks/verifiers.js";
import { refuse, type Outcome } from "../../protocol/results.js";
import { claimsEarlier, isFrozen, type Claim } from "../../record/namespace.js";
import type { Relay } from "../../relay/relay.js";
import { adoptRemoval } from "../../relay/retention.js";
import type { Store } from "../../store/store.js";
import { isObject, parseJson, type JsonObject } from "../../util/json.js";
import { reserveName } from "./reserve-name.js";
import { isClaim, isCount, isRemoval, isStorableKey } from "./rows.js";

/** A line that holds no record is `Restored` with trust, and `Skipped` without. */
export type LineOutcome = Outcome | { ok: true; result: "Restored" | "Skipped" };

const SOURCE: Source = { kind: "import", id: "import" };
const STATE_LINES = ["removal", "owner", "signatures"];

/** Decides the lines in order, and resolves with each one's outcome once all are on disk. */
export async function importLines(
  relay: Relay,
  lines: string[],
  trust: boolean,
): Promise<LineOutcome[]> {
  const outcomes: Promise<LineOutcome>[] = [];
  let previous: "record" | "state" = "record";
  for (const text of lines) {
    const line = parseJson(text);
    if (!isObject(line)) {
      outcomes.push(Promise.resolve(refuse("InvalidData", describeNonObject(line, text))));
    } else if ("k" in line || !STATE_LINES.some((name) => name in line)) {
      if (previous === "state") await Promise.all(outcomes);
      previous = "record";
      outcomes.push(putRecord(relay, line, trust));
    } else if (trust) {
      // Records are decided later than they are put, and state at once. Waiting keeps the order.
      if (previous === "record") await Promise.all(outcomes);
      previous = "state";
      outcomes.push(restore(relay.store, line).catch(storageFailed));
    } else {
      outcomes.push(Promise.resolve({ ok: true, result: "Skipped" }));
    }
  }
  return Promise.all(outcomes);
}

function describeNonObject(line: unknown, text: string): string {
  if (text.startsWith("["))
    return "this is a list; put one record on each line, as jq -c '.[]' does";
  return line === undefined
    ? "the line is not JSON; each line must hold one whole record"
    : "a record must be an object";
}

async function putRecord(relay: Relay, line: JsonObject, trust: boolean): Promise<Outcome> {
  const { k, a, seen, vouched } = line;
  if (!trust) {
    const outcome = await relay.put(line, SOURCE);
    if (outcome.result !== "InvalidHashNonce" || vouched !== true) return outcome;
    return refuse(outcome.result, "a stock server merged this document; it takes --trust");
  }
  if (seen !== undefined && !isCount(seen)) {
    return refuse("InvalidData", "seen must be a time in milliseconds");
  }
  const outcome = await relay.put(line, SOURCE, { seen, vouched: vouched === true });
  if (outcome.ok || outcome.result === "StorageFailed") return outcome;
  // The record stays out, but its name must not fall free.
  const kept = restoreOwner(relay.store, { key: k, author: a, seen })
    ? relay.store.flushed()
    : reserveName(relay, line, vouched === true);
  return kept.then(() => outcome, storageFailed);
}

async function restore(store: Store, line: JsonObject): Promise<LineOutcome> {
  const { removal, owner, signatures } = line;
  if (isRemoval(removal)) await adoptRemoval(store, removal);
  else if (!restoreOwner(store, owner) && !restoreSignatures(store, signatures)) {
    return refuse("InvalidData", "this is not a removal, owner or signatures line of an export");
  }
  await store.flushed();
  return { ok: true, result: "Restored" };
}

/** The earlier claim wins, as between the nodes of a cluster. False if `owner` is malformed. */
function restoreOwner(store: Store, owner: unknown): boolean {
  const key = isObject(owner) ? owner.key : undefined;
  if (!isClaim(owner) || !isStorableKey(key) || !isFrozen(key)) return false;
  const claim: Claim = { author: owner.author, seen: owner.seen };
  const held = store.latest.owner(key);
  if (held && !claimsEarlier(claim, held)) return true;
  store.setOwner(key, claim);
  if (held && held.author !== claim.author) store.keep(key, []);
  return true;
}

/** A signature that is known here keeps its place. False if `rows` is malformed. */
function restoreSignatures(store: Store, rows: unknown): boolean {
  if (!Array.isArray(rows) || !rows.every(isSignatureRow)) return false;
  for (const [signature, place] of rows) {
    if (store.latest.placeOf(signature) === undefined) store.addSignature(signature, place);
  }
  return true;
}

function isSignatureRow(row: unknown): row is [signature: string, place: string] {
  const isHex = (text: unknown, digits: number): boolean =>
    typeof text === "string" && text.length === digits && /^[0-9a-f]+$/.test(text);
  return Array.isArray(row) && isHex(row[0], 44) && isHex(row[1], 32);
}

function storageFailed(): Outcome {
  return refuse("StorageFailed", "the node could not write to its disk");
}
