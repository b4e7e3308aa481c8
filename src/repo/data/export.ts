// A store as JSON lines. docs/repo.md describes the four kinds of line; import.ts reads them.
import { signatureId } from "../../record/account.js";
import { toEntry } from "../../record/entry.js";
import { isFrozen } from "../../record/namespace.js";
import type { SignedRecord } from "../../record/record.js";
import { isClaim, isRemoval } from "../../record/sound.js";
import type { Head } from "../../record/state.js";
import { decodeInteger, encodeInteger } from "../../store/lmdb/tables.js";
import { isObject, parseJson } from "../../util/json.js";
import type { Progress } from "../progress.js";
import type { Snapshot, TableName } from "./snapshot.js";

export interface ExportOptions {
  /** Only the keys that start with this. Empty for the whole store. */
  prefix: string;
  progress: Progress;
  /** A row was left out. The rest still goes, so that an export can save a damaged store. */
  onDamage: (table: TableName) => void;
}

/** Keeps a line of signatures within what any node's import takes. */
const LINE_SIGNATURES = 500;
/** Any node's import reads the line of a record this long, whatever its limits. */
const SHORT_RECORD_BYTES = 60 * 1024;
/** Past this many records in one millisecond, a signature is exported though it need not be. */
const SAME_TIME_RECORDS = 10_000;

/** Each line, without its newline. */
export function* exportLines(snapshot: Snapshot, options: ExportOptions): Iterable<string> {
  const { prefix, progress } = options;
  progress.begin("Exporting", prefix ? undefined : snapshot.size(["records", "signatures"]));
  if (snapshot.dialect.name === "nostr") return yield* eventLines(snapshot, options);
  // Removals go first: an import then has no records to search for what they cover.
  yield* removalLines(snapshot, options);
  for (const json of recordRows(snapshot, options)) {
    progress.advance();
    const record = parseRecord(json);
    if (record) yield recordLine(snapshot, record, String(json));
    else options.onDamage("records");
  }
  yield* ownerLines(snapshot, options);
  // The replay guard knows keys by their hash only, so no prefix can pick rows from it.
  if (!prefix) yield* signatureLines(snapshot, progress);
}

/** Events and nothing else, so that any relay's import takes them. */
function* eventLines(snapshot: Snapshot, options: ExportOptions): Iterable<string, void> {
  for (const row of recordRows(snapshot, options)) {
    options.progress.advance();
    const json = String(row);
    if (isObject(parseJson(json))) yield json;
    else options.onDamage("records");
  }
}

/** A whole store goes in the order it was written, which is the one that its verifiers passed. */
function* recordRows(
  snapshot: Snapshot,
  { prefix, onDamage }: ExportOptions,
): Iterable<Buffer | undefined> {
  if (!prefix) {
    for (const { value } of snapshot.rows("records")) yield value;
    return;
  }
  for (const { key } of snapshot.rows("keys", Buffer.from(prefix))) {
    const heads = snapshot.heads(key.toString());
    if (heads === undefined) onDamage("keys");
    for (const { seq } of heads ?? []) yield snapshot.record(seq);
  }
}

function parseRecord(json: Buffer | undefined): SignedRecord | undefined {
  const record = parseJson(String(json));
  const usable = isObject(record) && typeof record.k === "string" && typeof record.s === "string";
  return usable ? (record as unknown as SignedRecord) : undefined;
}

function recordLine(snapshot: Snapshot, record: SignedRecord, json: string): string {
  let trust = "";
  if (isFrozen(record.k)) {
    const owner = parseJson(String(snapshot.get("owners", Buffer.from(record.k))));
    if (isClaim(owner) && owner.author === record.a) trust += `,"seen":${owner.seen}`;
  }
  if (record.c !== null && isVouched(snapshot, record)) trust += `,"vouched":true`;
  return trust ? `${json.slice(0, -1)}${trust}}` : json;
}

/** The index must know the document as it is, or an export would vouch for damage. */
function isVouched(snapshot: Snapshot, record: SignedRecord): boolean {
  const { hashMatches, id } = toEntry(record);
  if (hashMatches) return false;
  const heads = snapshot.heads(record.k);
  return heads?.some((head) => head.id === id) ?? false;
}

function* removalLines(snapshot: Snapshot, { prefix, onDamage }: ExportOptions): Iterable<string> {
  for (const { value } of snapshot.rows("removals")) {
    const removal = parseJson(value.toString());
    if (!isRemoval(removal)) onDamage("removals");
    // A wider removal would take data from outside the prefix wherever this is imported.
    else if (!prefix || (removal.scope !== "author" && removal.name.startsWith(prefix))) {
      yield JSON.stringify({ removal: { ...removal, pending: undefined } });
    }
  }
}

/** The adopted owners, and those whose records are gone or so long that an import may skip them. */
function* ownerLines(snapshot: Snapshot, { prefix, onDamage }: ExportOptions): Iterable<string> {
  const isLong = ({ seq }: Head): boolean =>
    (snapshot.record(seq)?.length ?? Infinity) > SHORT_RECORD_BYTES;
  for (const { key, value } of snapshot.rows("owners", Buffer.from(prefix))) {
    const claim = parseJson(value.toString());
    if (!isClaim(claim)) onDamage("owners");
    else if (claim.adopted || (snapshot.heads(key.toString()) ?? []).every(isLong)) {
      yield JSON.stringify({ owner: { key: key.toString(), ...claim } });
    }
  }
}

/** The rows of the replay guard that the exported records do not bring back by themselves. */
function* signatureLines(snapshot: Snapshot, progress: Progress): Iterable<string> {
  let rows: [signature: string, place: string][] = [];
  let held = { time: -1, ids: new Set<string>() };
  for (const { key, value } of snapshot.rows("signatures")) {
    progress.advance();
    const time = decodeInteger(key);
    if (time !== held.time) held = { time, ids: signaturesAt(snapshot, time) };
    if (held.ids.has(key.toString("hex", 6))) continue;
    if (rows.push([key.toString("hex"), value.toString("hex", 0, 16)]) < LINE_SIGNATURES) continue;
    yield JSON.stringify({ signatures: rows });
    rows = [];
  }
  if (rows.length > 0) yield JSON.stringify({ signatures: rows });
}

function signaturesAt(snapshot: Snapshot, time: number): Set<string> {
  const ids = new Set<string>();
  for (const { value } of snapshot.rows("items", encodeInteger(time))) {
    const record = parseRecord(snapshot.get("records", value));
    if (record && ids.add(signatureId(record.s)).size === SAME_TIME_RECORDS) break;
  }
  return ids;
}
