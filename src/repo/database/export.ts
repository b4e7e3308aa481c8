// A database as the JSON lines that ../data/export.ts makes of a repo's own store.
import { signatureOf, timeOf } from "../../record/facts.js";
import { heldAs } from "../../record/holding.js";
import { headsOf, type State } from "../../record/state.js";
import type { DatabaseSnapshot } from "../../store/postgres/snapshot.js";
import type { Progress } from "../progress.js";

/** Any node's import reads the line of a record this long, whatever its limits. */
const SHORT_RECORD_BYTES = 60 * 1024;
/** Past this many records in one millisecond, a signature is exported though it need not be. */
const SAME_TIME_RECORDS = 20;
const STEP_BYTES = 256 * 1024;

/** Some whole lines at a time. With a prefix, only those of the keys that start with it. */
export async function* exportDatabase(
  snapshot: DatabaseSnapshot,
  prefix: string,
  progress: Progress,
): AsyncIterable<string> {
  // An export of events has nothing else, so that any relay takes it.
  const facts = snapshot.dialect.name === "classic";
  progress.begin("Exporting", prefix ? undefined : snapshot.tip.records);
  for await (const names of facts ? snapshot.names("removals") : []) {
    yield lines(await snapshot.each(names, (state, name) => removalLine(state, name, prefix)));
  }
  for await (const page of prefix ? recordsUnder(snapshot, prefix) : snapshot.records()) {
    progress.advance(page.length);
    yield lines(await snapshot.each(page, recordLine));
  }
  for await (const keys of snapshot.names("claims", prefix)) {
    yield lines(await snapshot.each(keys, ownerLine));
  }
  for await (const names of prefix ? [] : snapshot.names("placements")) {
    const signatures = (await snapshot.each(names, strayPlacement)).flat();
    if (signatures.length > 0) yield lines([JSON.stringify({ signatures })]);
  }
}

function lines(texts: (string | undefined)[]): string {
  return texts.map((text) => (text ? `${text}\n` : "")).join("");
}

async function* recordsUnder(
  { reads }: DatabaseSnapshot,
  prefix: string,
): AsyncIterable<{ json: string }[]> {
  for (let after: string | undefined; ;) {
    const page = await reads.range({ prefix, after, limit: Infinity, bytes: STEP_BYTES });
    if (page.length === 0) return;
    yield page.filter(({ document }) => !document);
    for (const { key, document } of page) {
      if (document) yield reads.document(key, { limit: Infinity }, Infinity);
    }
    after = page.at(-1)?.key;
  }
}

function removalLine(state: State, name: string, prefix: string): string | undefined {
  const removal = state.get("removals", name);
  const within = !prefix || (removal?.scope !== "author" && removal?.name.startsWith(prefix));
  return within ? JSON.stringify({ removal: { ...removal, pending: undefined } }) : undefined;
}

function recordLine(state: State, { json }: { json: string }): string {
  const entry = state.dialect.parse(json);
  const { k, a } = entry.record;
  const claim = state.dialect.needsClaim(k) ? state.get("claims", k) : undefined;
  const seen = claim?.author === a ? `,"seen":${claim.seen}` : "";
  const vouched =
    !entry.hashMatches && heldAs(state, entry, state.get("keys", entry.record.k))?.vouched
      ? `,"vouched":true`
      : "";
  return `${json.slice(0, -1)}${seen}${vouched}}`;
}

/** For the adopted owners, and those whose records are gone or so long that an import may skip them. */
function ownerLine(state: State, key: string): string | undefined {
  const claim = state.get("claims", key);
  const sizes = headsOf(state, key).map(({ seq }) => Buffer.byteLength(state.json(seq)));
  const implied = !claim?.adopted && sizes.some((size) => size <= SHORT_RECORD_BYTES);
  return implied ? undefined : JSON.stringify({ owner: { key, ...claim } });
}

/** The row of the replay guard, unless an exported record brings it back. */
function strayPlacement(state: State, signature: string): [string, string | undefined][] {
  const place = state.get("placements", signature)?.place;
  const seqs = state.recordsAt(timeOf(signature)).slice(0, SAME_TIME_RECORDS);
  const held = seqs.map((seq) => signatureOf(state.dialect.recordOf(state.json(seq))));
  return held.includes(signature) ? [] : [[signature, place]];
}
