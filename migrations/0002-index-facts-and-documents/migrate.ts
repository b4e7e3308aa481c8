import { join } from "node:path";
import { CLASSIC } from "../../src/record/dialect.js";
import { claimItem, placementItem } from "../../src/record/facts.js";
import { indexRecords } from "../../src/record/holding.js";
import { Draft } from "../../src/record/state.js";
import { counted } from "../../src/repo/counted.js";
import type { MigrationContext } from "../../src/repo/migrate/migration.js";
import type { Progress } from "../../src/repo/progress.js";
import { findStockStore } from "../../src/repo/stock-store.js";
import { Disk } from "../../src/store/lmdb/disk.js";
import { openEnvironment } from "../../src/store/lmdb/environment.js";
import { CODECS, openTables } from "../../src/store/lmdb/tables.js";
import { Writes } from "../../src/store/lmdb/writes.js";
import type { ItemChange } from "../../src/store/summaries.js";
import { messageOf } from "../../src/util/errors.js";
import { isObject, parseJson } from "../../src/util/json.js";
import { decodeHeads, HEAD_BYTES, transact } from "../0001-adopt-stock-store/format-1.js";
import { makeStandIn, withLevelDb } from "../0001-adopt-stock-store/leveldb.js";
import { stepsOf } from "./rows.js";

export async function migrate(context: MigrationContext): Promise<void> {
  const { paths, progress, report } = context;
  const stockOwners = await readStockOwners(context);
  const root = openEnvironment(paths.records, "write");
  try {
    const disk = new Disk(openTables(root), CLASSIC);
    const { adopted, documents, dropped } = transact(root, paths.records, () => {
      sumRecordsAndPlacements(disk, progress);
      return { adopted: indexClaims(disk, stockOwners, progress), ...indexKeys(disk, progress) };
    });
    report(`Indexed ${counted(documents, "document")} of several records.`);
    if (dropped > 0) report(`Dropped ${counted(dropped, "record")} whose changes newer ones hold.`);
    if (adopted > 0) report(`Marked ${counted(adopted, "frozen key")} as the stock server's.`);
  } finally {
    await root.close();
  }
}

/** The author of each frozen key in the stock server's store that this repo was made from. */
async function readStockOwners(context: MigrationContext): Promise<Map<string, unknown>> {
  const owners = new Map<string, unknown>();
  const folder = findStockStore(context.paths.root);
  if (folder === undefined) return owners;
  const location = join(context.scratch, "stock");
  try {
    await makeStandIn(folder, location);
    await withLevelDb({ location, folder }, async (db) => {
      for await (const [key, value] of db.iterator({ gte: "==", lt: "=>" })) {
        const record = parseJson(value);
        if (isObject(record)) owners.set(key, record.a);
      }
    });
  } catch (error) {
    // The repo itself is whole without it.
    context.report(`Its names get no precedence in a cluster: ${messageOf(error)}`);
  }
  return owners;
}

function sumRecordsAndPlacements({ tables }: Disk, progress: Progress): void {
  const sum = (items: string[]): void =>
    new Writes(tables).addSums(items.map((item) => [item, item])).apply();
  tables.sums.clearSync();
  for (const step of stepsOf(tables.items, progress, "Summing records")) {
    sum(step.map(({ key }) => key.toString("hex")).filter((item) => item.startsWith("0")));
  }
  for (const step of stepsOf(tables.signatures, progress, "Summing the replay guard")) {
    const rows = step.map(({ key, value }) => [key.toString("hex"), value] as const);
    sum(rows.map(([name, row]) => placementItem(name, CODECS.placements.decode(row, name))));
  }
}

/** Returns how many are adopted. */
function indexClaims({ tables }: Disk, stock: Map<string, unknown>, progress: Progress): number {
  let adopted = 0;
  for (const step of stepsOf(tables.owners, progress, "Indexing owners")) {
    const writes = new Writes(tables);
    const items = step.map(({ key, value }): ItemChange => {
      const name = key.toString();
      const claim = CODECS.claims.decode(value, name);
      if (stock.get(name) === claim.author) {
        writes.set(
          tables.owners,
          key,
          CODECS.claims.encode(Object.assign(claim, { adopted: true })),
        );
        adopted++;
      }
      return [claimItem(name, claim), name];
    });
    writes.addItems(items).apply();
  }
  return adopted;
}

function indexKeys(disk: Disk, progress: Progress): { documents: number; dropped: number } {
  const counts = { documents: 0, dropped: 0 };
  for (const step of stepsOf(disk.tables.keys, progress, "Indexing documents")) {
    for (const { key, value } of step) {
      const old = value.length % HEAD_BYTES === 0 ? decodeHeads(value) : [];
      const newest = old.at(-1);
      if (!newest || old.every(({ c }) => c === null)) continue;
      const draft = new Draft(disk);
      const heads = old.map((head) => ({ ...head, vouched: !draft.entry(head.seq).hashMatches }));
      // Stock subscribers may hold a view whose time each late change has raised.
      const { document } = indexRecords(draft, key.toString(), heads, newest.t + old.length - 1);
      new Writes(disk.tables).addDraft(draft).apply();
      disk.totals = draft.totals;
      counts.documents += document ? 1 : 0;
      counts.dropped += draft.dropped.size;
    }
  }
  return counts;
}
