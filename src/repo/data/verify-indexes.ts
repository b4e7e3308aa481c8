// Checks that each table besides `records` holds nothing but what the records account for.
import { claimItem, KINDS, placementItem, removalItem, removalName } from "../../record/facts.js";
import { isFrozen } from "../../record/namespace.js";
import { isAuthor, isClaim, isCount, isRemoval } from "../../record/sound.js";
import {
  CODECS,
  decodeInteger,
  encodeSummary,
  EPOCHS_KEY,
  sumKey,
  TOTALS_KEY,
} from "../../store/lmdb/tables.js";
import { SUM_DIGITS, summaryOf } from "../../store/summaries.js";
import { isObject, parseJson } from "../../util/json.js";
import { sha256 } from "../../util/native.js";
import type { Snapshot, TableName } from "./snapshot.js";
import { checkKey } from "./verify-key.js";

export interface Audit {
  snapshot: Snapshot;
  /** A table's rows, counted as progress. */
  rows(table: TableName): ReturnType<Snapshot["rows"]>;
  report: (table: TableName, problem: string) => void;
  /** What the checks so far have added up. */
  found: Record<
    "records" | "vouched" | "bytes" | "lastSeq" | "signatures" | "members" | "parts" | "facts",
    number
  > & {
    usage: bigint;
  };
}

const ITEM_BYTES = 38;

/** In the order in which they run. A new table does not compile without a check. */
export const INDEX_CHECKS: Record<Exclude<TableName, "records">, (audit: Audit) => void> = {
  keys: checkKeys,
  members: (audit) => checkCount(audit, "members"),
  parts: (audit) => checkCount(audit, "parts"),
  signatures: checkSignatures,
  owners: checkOwners,
  usage: checkUsage,
  removals: checkRemovals,
  items: checkItems,
  sums: checkSums,
  meta: checkMeta,
};

/** Summed over records and over `usage`, this compares every author's total without a map. */
export function weigh(author: string, bytes: number): bigint {
  return BigInt(`0x${sha256(author).slice(0, 16)}`) * BigInt(bytes);
}

function checkKeys(audit: Audit): void {
  for (const { key } of audit.rows("keys")) {
    const problem = checkKey(audit.snapshot, key.toString(), audit.found);
    if (problem) audit.report("keys", `${quoted(key)} ${problem}`);
  }
}

function checkCount(audit: Audit, table: "members" | "parts"): void {
  const [rows, expected] = [countRows(audit, table), audit.found[table]];
  if (rows !== expected)
    audit.report(table, `there are ${rows} rows where the keys give ${expected}`);
}

function countRows(audit: Audit, table: TableName): number {
  let rows = 0;
  for (const all = audit.rows(table)[Symbol.iterator](); !all.next().done;) rows++;
  return rows;
}

function checkFactItem(audit: Audit, item: string | undefined, name: Buffer): void {
  if (item === undefined) return;
  audit.found.facts++;
  if (audit.snapshot.get("items", Buffer.from(item, "hex"))?.equals(name)) return;
  audit.report("items", `${quoted(name)} has no item`);
}

function checkItems(audit: Audit): void {
  const counts = { records: 0, facts: 0 };
  for (const { key, value } of audit.rows("items")) {
    const item = key.toString("hex");
    const kind = item.startsWith(KINDS.record) ? "records" : "facts";
    counts[kind]++;
    const stands = kind === "facts" || (value.length === 6 && audit.snapshot.get("records", value));
    if (key.length !== ITEM_BYTES || !stands) audit.report("items", `${item} stands for no record`);
  }
  for (const kind of ["records", "facts"] as const) {
    const [items, expected] = [counts[kind], audit.found[kind]];
    if (items !== expected)
      audit.report("items", `there are ${items} items for ${expected} ${kind}`);
  }
}

/** Items come range by range, so each length of range has one open sum at a time. */
function checkSums(audit: Audit): void {
  const { snapshot, report } = audit;
  const spans = new Map<number, { range: string; count: number; sum: bigint }>();
  let expected = 0;
  const close = (digits: number): void => {
    const span = spans.get(digits);
    if (span === undefined) return;
    expected++;
    const row = sumKey(span.range);
    if (snapshot.get("sums", row)?.equals(encodeSummary(span))) return;
    report("sums", `the row ${row.toString("hex")} is not the sum of its items`);
  };
  for (const item of allItems(snapshot)) {
    const { sum } = summaryOf(item);
    for (const digits of SUM_DIGITS) {
      const span = spans.get(digits);
      if (span && item.startsWith(span.range)) {
        span.count++;
        span.sum += sum;
      } else {
        close(digits);
        spans.set(digits, { range: item.slice(0, digits), count: 1, sum });
      }
    }
  }
  SUM_DIGITS.forEach(close);
  const rows = countRows(audit, "sums");
  if (rows !== expected) report("sums", `there are ${rows} rows where the items give ${expected}`);
}

function* allItems(snapshot: Snapshot): Iterable<string> {
  for (const { key } of snapshot.rows("items"))
    if (key.length === ITEM_BYTES) yield key.toString("hex");
  for (const { key, value } of snapshot.rows("signatures")) {
    const signature = key.toString("hex");
    if (key.length !== 22 || value.length < 16) continue;
    yield placementItem(signature, CODECS.placements.decode(value.subarray(0, 16), signature));
  }
}

function checkSignatures(audit: Audit): void {
  for (const { key, value } of audit.rows("signatures")) {
    audit.found.signatures++;
    if (key.length === 22 && (value.length === 16 || value.length === 22)) continue;
    audit.report("signatures", `the row ${key.toString("hex")} is malformed`);
  }
}

function checkOwners(audit: Audit): void {
  for (const { key, value } of audit.rows("owners")) {
    const [name, claim] = [key.toString(), parseJson(value.toString())];
    if (isFrozen(name) && isClaim(claim)) checkFactItem(audit, claimItem(name, claim), key);
    else audit.report("owners", `the row of ${quoted(key)} is not a claim on a frozen key`);
  }
}

function checkUsage(audit: Audit): void {
  let usage = 0n;
  for (const { key, value } of audit.rows("usage")) {
    const bytes = value.length === 6 ? decodeInteger(value) : 0;
    if (bytes > 0 && isAuthor(key.toString())) usage += weigh(key.toString(), bytes);
    else audit.report("usage", `the row of ${quoted(key)} is malformed`);
  }
  if (usage === audit.found.usage) return;
  audit.report("usage", "an author's row is not the size of that author's records");
}

function checkRemovals(audit: Audit): void {
  for (const { key, value } of audit.rows("removals")) {
    const removal = parseJson(value.toString());
    const sound = isRemoval(removal) && key.toString() === removalName(removal);
    if (sound) checkFactItem(audit, removalItem(removal), key);
    else audit.report("removals", `the row of ${quoted(key)} is malformed`);
  }
}

function checkMeta({ snapshot, found, report }: Audit): void {
  const totals = parseJson(String(snapshot.get("meta", TOTALS_KEY)));
  if (!isObject(totals) || !isCount(totals.seq)) return report("meta", "the totals are unreadable");
  const { seq } = totals;
  if (seq < found.lastSeq) report("meta", `the last position is ${found.lastSeq}, not ${seq}`);
  for (const name of ["bytes", "signatures"] as const) {
    if (totals[name] === found[name]) continue;
    report("meta", `there are ${found[name]} ${name}, not ${JSON.stringify(totals[name])}`);
  }

  const epochs = parseJson(String(snapshot.get("meta", EPOCHS_KEY)));
  const isEpoch = (epoch: unknown): boolean =>
    isObject(epoch) && typeof epoch.id === "string" && isCount(epoch.start) && epoch.start <= seq;
  if (!Array.isArray(epochs) || !epochs.every(isEpoch)) report("meta", "the epochs are malformed");
}

function quoted(key: Buffer): string {
  return JSON.stringify(key.toString());
}
