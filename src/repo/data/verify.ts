// Rechecks a store. Here each record is checked and followed into the indexes; verify-indexes.ts
// then follows each index back. Memory does not grow with the store.
import { isDeepStrictEqual } from "node:util";
import { checkHash, checkNamespace } from "../../record/check.js";
import type { Entry } from "../../record/entry.js";
import { itemOf, signatureOf } from "../../record/facts.js";
import { versionOf } from "../../record/merge.js";
import { isFrozen } from "../../record/namespace.js";
import { WIDEST_RECORD } from "../../record/sound.js";
import { documentId, type Totals } from "../../record/state.js";
import { SignaturePool } from "../../signatures/pool.js";
import { decodeInteger, TOTALS_KEY } from "../../store/lmdb/tables.js";
import { messageOf } from "../../util/errors.js";
import { parseJson } from "../../util/json.js";
import type { Progress } from "../progress.js";
import type { Snapshot, TableName } from "./snapshot.js";
import { INDEX_CHECKS, weigh, type Audit } from "./verify-indexes.js";

export interface VerifyOptions {
  threads: number;
  progress: Progress;
  onProblem: (table: TableName, problem: string) => void;
}

export interface Verified {
  records: number;
  /** CRDT documents that a stock server merged. Their content is checked against the index. */
  vouched: number;
}

/** How many records, and how much of them, wait for a signature check at once. */
const STEP_RECORDS = 2048;
const STEP_BYTES = 8 * 1024 * 1024;

export async function verifyStore(snapshot: Snapshot, options: VerifyOptions): Promise<Verified> {
  const { progress, onProblem: report } = options;
  const audit: Audit = {
    snapshot,
    report,
    found: {
      records: 0,
      vouched: 0,
      bytes: 0,
      lastSeq: 0,
      usage: 0n,
      signatures: 0,
      members: 0,
      parts: 0,
      facts: 0,
    },
    *rows(table) {
      for (const row of snapshot.rows(table)) {
        progress.advance();
        yield row;
      }
    },
  };
  const attempt = async (table: TableName, check: () => unknown): Promise<void> => {
    try {
      await check();
    } catch (error) {
      report(table, `cannot be read to its end (${messageOf(error)})`);
    }
  };

  const signatures = new SignaturePool(options.threads);
  progress.begin("Checking records", snapshot.size(["records"]));
  await attempt("records", () => checkRecords(audit, signatures));
  await signatures.close();

  const indexes = Object.keys(INDEX_CHECKS) as (keyof typeof INDEX_CHECKS)[];
  progress.begin("Checking indexes", snapshot.size(indexes));
  for (const table of indexes) await attempt(table, () => INDEX_CHECKS[table](audit));
  return { records: audit.found.records, vouched: audit.found.vouched };
}

async function checkRecords(audit: Audit, signatures: SignaturePool): Promise<void> {
  const { report, found } = audit;
  const waiting: Promise<void>[] = [];
  let waitingBytes = 0;
  for (const { key, value } of audit.rows("records")) {
    if (key.length !== 6) {
      report("records", `the row ${key.toString("hex")} has no position`);
      continue;
    }
    found.records++;
    found.bytes += value.length;
    found.lastSeq = decodeInteger(key);
    const entry = audit.snapshot.dialect.read(parseJson(value.toString()), WIDEST_RECORD);
    if ("ok" in entry) {
      report("records", `record ${found.lastSeq} is unreadable: ${entry.message}`);
      continue;
    }

    const { record } = entry;
    const name = `record ${found.lastSeq} of ${JSON.stringify(record.k)}`;
    const refusal = checkNamespace(record) ?? checkHash(entry, true);
    if (refusal) report("records", `${name} is not valid: ${refusal.message}`);
    else if (!entry.hashMatches) found.vouched++;
    if (!value.equals(Buffer.from(entry.json))) report("records", `${name} has stray bytes`);
    found.usage += weigh(record.a, value.length);
    checkIndexed(audit, entry, key, name);

    waiting.push(
      signatures.verify(record).then((valid) => {
        if (!valid) report("records", `${name} has a false signature`);
      }),
    );
    waitingBytes += value.length;
    if (waiting.length < STEP_RECORDS && waitingBytes < STEP_BYTES) continue;
    await Promise.all(waiting.splice(0));
    waitingBytes = 0;
  }
  await Promise.all(waiting);
}

function checkIndexed(audit: Audit, entry: Entry, seq: Buffer, name: string): void {
  const { snapshot, report, found } = audit;
  const { k, a, t, c } = entry.record;
  const item = itemOf(versionOf(entry));
  const holding = snapshot.row("keys", k);
  const head = holding?.document
    ? snapshot.row("members", documentId(k) + item)?.head
    : holding?.newest;
  const listed = { seq: decodeInteger(seq), t, id: entry.id, c, vouched: !entry.hashMatches };
  if (!isDeepStrictEqual(head, listed)) {
    report("keys", `${name} is not listed under its key as it is stored`);
  }
  if (!snapshot.get("items", Buffer.from(item, "hex"))?.equals(seq)) {
    report("items", `${name} has no item`);
  }
  const list = snapshot.dialect.listOf?.(entry.record);
  if (list !== undefined) {
    found.members++;
    if (!isDeepStrictEqual(snapshot.row("members", documentId(list) + item)?.head, listed)) {
      report("members", `${name} is not listed under its author`);
    }
  }
  if (snapshot.dialect.needsPlacement(entry.record)) {
    const place = snapshot.row("placements", signatureOf(entry.record))?.place;
    const guarded = place === undefined ? t <= forgotten(snapshot) : place === entry.place;
    if (!guarded) report("signatures", `${name} is not guarded`);
  }
  if (isFrozen(k) && snapshot.row("claims", k)?.author !== a) {
    report("owners", `${name} is not its owner's`);
  }
}

function forgotten(snapshot: Snapshot): number {
  const totals = parseJson(String(snapshot.get("meta", TOTALS_KEY))) as Totals | undefined;
  return totals?.forgotten ?? 0;
}
