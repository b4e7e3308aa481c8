// Checks the rows of one key, by making them anew from its records.
import { isDeepStrictEqual } from "node:util";
import { indexRecords } from "../../record/holding.js";
import { Removals } from "../../record/removals.js";
import { WIDEST_RECORD } from "../../record/sound.js";
import { Draft, type State } from "../../record/state.js";
import { isObject, parseJson } from "../../util/json.js";
import type { Snapshot } from "./snapshot.js";

/** Returns what is wrong with the key, and adds the rows that it should have to `found`. */
export function checkKey(
  snapshot: Snapshot,
  key: string,
  found: Record<"members" | "parts", number>,
): string | undefined {
  const [holding, heads] = [snapshot.row("keys", key), snapshot.heads(key)];
  if (!holding || !heads) return "has a malformed row";
  const state = recordsAlone(snapshot);
  for (const [at, { seq }] of heads.entries()) {
    const json = snapshot.record(seq);
    if (json === undefined) return `lists record ${seq}, which is missing`;
    const parsed = parseJson(json.toString());
    if (isObject(parsed) && state.dialect.glance(parsed).k !== key)
      return `lists record ${seq} of another`;
    if (!holding.document) return undefined;
    const entry = state.dialect.read(parsed, WIDEST_RECORD);
    if ("ok" in entry) return `lists record ${seq}, which is unreadable`;
    if (at > 0 && !state.dialect.partsOf(entry)) return "lists a record that another supersedes";
  }

  const draft = new Draft(state);
  const expected = indexRecords(draft, key, heads, holding.revised);
  if (draft.dropped.size > 0) return "lists a record that another supersedes";
  let sound = isDeepStrictEqual(expected, holding);
  for (const table of ["members", "parts"] as const) {
    for (const [name, row] of draft.rows[table] ?? []) {
      found[table]++;
      sound &&= isDeepStrictEqual(snapshot.row(table, name), row);
    }
  }
  return sound ? undefined : "has an index that its records do not give";
}

function recordsAlone(snapshot: Snapshot): State {
  return {
    dialect: snapshot.dialect,
    totals: { seq: 0, bytes: 0, signatures: 0 },
    removals: new Removals([]),
    get: () => undefined,
    json: (seq) => String(snapshot.record(seq)),
    members: () => [],
    recordsAt: () => [],
  };
}
