// Checks that each table besides `records` holds nothing but what the records account for.
import { checkShape } from "../../record/check.js";
import type { Entry } from "../../record/entry.js";
import { compareVersions, merge } from "../../record/merge.js";
import { isFrozen } from "../../record/namespace.js";
import {
  decodeHeads,
  decodeInteger,
  encodeHeads,
  encodeInteger,
  encodeSummary,
  EPOCHS_KEY,
  SUM_LEVELS,
  TOTALS_KEY,
  type Head,
} from "../../store/tables.js";
import { isObject, parseJson } from "../../util/json.js";
import { sha256 } from "../../util/native.js";
import { isAuthor, isClaim, isCount, isRemoval, WIDEST_RECORD } from "./rows.js";
import type { Snapshot, TableName } from "./snapshot.js";

export interface Audit {
  snapshot: Snapshot;
  /** A table's rows, counted as progress. */
  rows(table: TableName): ReturnType<Snapshot["rows"]>;
  report: (table: TableName, problem: string) => void;
  /** What the checks so far have added up. */
  found: Record<"records" | "vouched" | "bytes" | "lastSeq" | "signatures", number> & {
    usage: bigint;
  };
}

const ITEM_BYTES = 38;

/** In the order in which they run. A new table does not compile without a check. */
export const INDEX_CHECKS: Record<Exclude<TableName, "records">, (audit: Audit) => void> = {
  keys: checkKeys,
  items: checkItems,
  sums: checkSums,
  signatures: checkSignatures,
  owners: checkOwners,
  usage: checkUsage,
  removals: checkRemovals,
  meta: checkMeta,
};

/** A row of `keys`, unless it is malformed. */
export function headsOf(row: Buffer | undefined): Head[] | undefined {
  try {
    const heads = row?.length ? decodeHeads(row) : undefined;
    return heads && row?.equals(encodeHeads(heads)) ? heads : undefined;
  } catch {
    return undefined;
  }
}

/** Summed over records and over `usage`, this compares every author's total without a map. */
export function weigh(author: string, bytes: number): bigint {
  return BigInt(`0x${sha256(author).slice(0, 16)}`) * BigInt(bytes);
}

function checkKeys(audit: Audit): void {
  for (const { key, value } of audit.rows("keys")) {
    const heads = headsOf(value);
    const problem = heads ? faultOfKey(audit.snapshot, key, heads) : "has a malformed row";
    if (problem) audit.report("keys", `${quoted(key)} ${problem}`);
  }
}

function faultOfKey(snapshot: Snapshot, key: Buffer, heads: Head[]): string | undefined {
  const entries = new Map<Head, Entry>();
  const start = Buffer.from(`{"k":${quoted(key)},`);
  for (const head of heads) {
    const json = snapshot.get("records", encodeInteger(head.seq));
    if (json === undefined) return `lists record ${head.seq}, which is missing`;
    if (!start.equals(json.subarray(0, start.length))) return `lists record ${head.seq} of another`;
    if (heads.length === 1) return undefined;
    const entry = checkShape(parseJson(json.toString()), WIDEST_RECORD);
    if ("ok" in entry) return `lists record ${head.seq}, which is unreadable`;
    entries.set(head, entry);
  }
  const kept: Head[] = [];
  for (const head of heads) {
    if (compareVersions(kept.at(-1) ?? head, head) > 0) return "lists its records out of order";
    const merged = merge(kept, head, (held) => entries.get(held) as Entry);
    if (merged?.length !== kept.push(head)) return "lists a record that another supersedes";
  }
  return undefined;
}

function checkItems(audit: Audit): void {
  let items = 0;
  for (const { key, value } of audit.rows("items")) {
    items++;
    if (key.length === ITEM_BYTES && value.length === 6 && audit.snapshot.get("records", value)) {
      continue;
    }
    audit.report("items", `${key.toString("hex")} stands for no record`);
  }
  const { records } = audit.found;
  if (items !== records) audit.report("items", `there are ${items} items for ${records} records`);
}

/** Items come in order, so each level has one open span at a time. */
function checkSums(audit: Audit): void {
  const { snapshot, report } = audit;
  const spans = new Map<number, { row: Buffer; count: number; sum: bigint }>();
  let expected = 0;
  const close = (level: number): void => {
    const span = spans.get(level);
    if (span === undefined) return;
    expected++;
    if (snapshot.get("sums", span.row)?.equals(encodeSummary(span))) return;
    report("sums", `the row ${span.row.toString("hex")} is not the sum of its items`);
  };
  for (const { key } of snapshot.rows("items")) {
    if (key.length !== ITEM_BYTES) continue;
    const id = BigInt(`0x${key.toString("hex", 6)}`);
    for (const level of SUM_LEVELS) {
      const span = spans.get(level);
      if (span?.row.compare(key, 0, level, 1) === 0) {
        span.count++;
        span.sum += id;
      } else {
        close(level);
        spans.set(level, { row: Buffer.of(level, ...key.subarray(0, level)), count: 1, sum: id });
      }
    }
  }
  SUM_LEVELS.forEach(close);

  let rows = 0;
  for (const all = audit.rows("sums")[Symbol.iterator](); !all.next().done;) rows++;
  if (rows !== expected) report("sums", `there are ${rows} rows where the items give ${expected}`);
}

function checkSignatures(audit: Audit): void {
  for (const { key, value } of audit.rows("signatures")) {
    audit.found.signatures++;
    if (key.length === 22 && value.length === 16) continue;
    audit.report("signatures", `the row ${key.toString("hex")} is malformed`);
  }
}

function checkOwners(audit: Audit): void {
  for (const { key, value } of audit.rows("owners")) {
    if (isFrozen(key.toString()) && isClaim(parseJson(value.toString()))) continue;
    audit.report("owners", `the row of ${quoted(key)} is not a claim on a frozen key`);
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
    if (isRemoval(removal) && key.toString() === `${removal.scope}:${removal.name}`) continue;
    audit.report("removals", `the row of ${quoted(key)} is malformed`);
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
