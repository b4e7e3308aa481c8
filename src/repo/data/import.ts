// Takes the lines of an export, or any lines of records, into a relay.
import type { Source } from "../../hooks/verifiers.js";
import { refuse, type Outcome } from "../../protocol/results.js";
import { checkHash } from "../../record/check.js";
import { newClaim } from "../../record/decide.js";
import type { Fact } from "../../record/facts.js";
import { isTime, readFact, WIDEST_RECORD } from "../../record/sound.js";
import type { Relay } from "../../relay/relay.js";
import { isObject, parseJson, type JsonObject } from "../../util/json.js";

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
      outcomes.push(restore(relay, line));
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
  if (seen !== undefined && !isTime(seen)) {
    return refuse("InvalidData", "seen must be a time in milliseconds");
  }
  // The node that made the export has held it to the verifiers and the quotas, in its own order.
  const past = { member: true, approved: true };
  const outcome = await relay.put(line, SOURCE, { seen, vouched: vouched === true, ...past });
  if (outcome.ok || outcome.result === "StorageFailed") return outcome;
  // The record stays out, but a rule or a limit must not put a user's name up for anyone.
  const claim = readFact({ claim: { key: k, author: a, seen } }) ?? (await claimOf(relay, line));
  const kept = claim && (await relay.learn(claim));
  return kept?.result === "StorageFailed" ? kept : outcome;
}

/** The claim that a record of a frozen key makes, if its hash and signature are sound. */
async function claimOf(relay: Relay, line: JsonObject): Promise<Fact | undefined> {
  const { store, signatures } = relay;
  const entry = store.dialect.read(line, WIDEST_RECORD);
  if ("ok" in entry || checkHash(entry, line.vouched === true)) return undefined;
  const { k: key, a: author } = entry.record;
  if (!store.dialect.needsClaim(key) || !(await signatures.verify(entry.record))) return undefined;
  const claim = await store.load((state) => newClaim(state, key, author, relay.now()));
  return { claim: { key, ...claim } };
}

async function restore(relay: Relay, line: JsonObject): Promise<LineOutcome> {
  const { removal, owner: claim, signatures } = line;
  // A signature that is known here was seen earlier, and so keeps its place.
  const seen = relay.now() + 1;
  const placementOf = (row: unknown): Fact | undefined =>
    Array.isArray(row)
      ? readFact({ placement: { signature: row[0] as unknown, place: row[1] as unknown, seen } })
      : undefined;
  const facts = Array.isArray(signatures)
    ? signatures.map(placementOf)
    : [readFact({ removal, claim })];
  if (!facts.every((fact) => fact !== undefined)) {
    return refuse("InvalidData", "this is not a removal, owner or signatures line of an export");
  }
  const outcomes = await Promise.all(facts.map((fact) => relay.learn(fact)));
  const failed = outcomes.find(
    ({ result }) => result === "StorageFailed" || result === "StoreFull",
  );
  return failed ?? { ok: true, result: "Restored" };
}
