// Verifies every row of a stock server's store, and takes it over. A record that is already
// held changes nothing, so this carries on after a kill, and merges into a repo that was reverted.
import { existsSync } from "node:fs";
import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import type { ClassicLevel } from "classic-level";
import { counted } from "../../src/repo/counted.js";
import { makeFolder, removeAll, renameDurably, syncPath } from "../../src/repo/files.js";
import { keysFolder } from "../../src/repo/identity.js";
import type { MigrationContext } from "../../src/repo/migrate/migration.js";
import { createKeys } from "../../src/repo/repo.js";
import { findStockStore, lockStockStore } from "../../src/repo/stock-store.js";
import { SignaturePool } from "../../src/signatures/pool.js";
import { UserError } from "../../src/util/errors.js";
import { Adopter, type Adoption } from "./adopt.js";
import { Format1, transact } from "./format-1.js";
import { countRows, droppedBytes, makeStandIn, stepsOf, withLevelDb } from "./leveldb.js";

interface Tally {
  signed: number;
  vouched: number;
  /** By result code. */
  rejected: Map<string, number>;
}

export async function migrate(context: MigrationContext): Promise<void> {
  const { paths, scratch, report } = context;
  const folder = findStockStore(paths.root);
  if (folder === undefined) {
    throw new UserError(`The stock server's store is gone from ${paths.root}. Put it back.`);
  }
  const unlock = lockStockStore(folder);
  try {
    const location = join(scratch, "stock");
    await makeStandIn(folder, location);
    const tally = await withLevelDb({ location, folder }, async (db) => {
      await makeMissingParts(context);
      return adoptAll(db, context);
    });
    summarise(tally, folder, context);
    const dropped = await droppedBytes(location);
    if (dropped > 0) report(`Could not read ${counted(dropped, "damaged byte")} of its journal.`);
  } finally {
    unlock();
  }
}

async function makeMissingParts({
  paths,
  scratch,
  newPassphrase,
}: MigrationContext): Promise<void> {
  if (!existsSync(keysFolder(paths)))
    await createKeys(paths, { passphrase: await newPassphrase() });
  if (existsSync(paths.records)) return;
  const records = join(scratch, "records");
  await makeFolder(records);
  await new Format1(records, "create").root.close();
  await syncPath(records);
  await renameDurably(records, paths.records);
}

async function adoptAll(db: ClassicLevel, context: MigrationContext): Promise<Tally> {
  const { paths, config, scratch, progress } = context;
  const tally: Tally = { signed: 0, vouched: 0, rejected: new Map() };
  const rejects = join(scratch, "rejects");
  const store = new Format1(paths.records, "write");
  const signatures = new SignaturePool(config.threads);
  const adopter = new Adopter(store, signatures, config);
  try {
    progress.begin("Adopting", await countRows(db));
    for await (const rows of stepsOf(db)) {
      const prepared = await Promise.all(rows.map((row) => adopter.prepare(row)));
      const outcomes = transact(store.root, paths.records, () =>
        prepared.map((decide) => decide()),
      );
      const lines = rows.map(([key, value], at) => {
        const outcome = outcomes[at] as Adoption;
        if (typeof outcome === "string") {
          tally[outcome]++;
          return "";
        }
        const { result, message } = outcome;
        tally.rejected.set(result, (tally.rejected.get(result) ?? 0) + 1);
        return `${JSON.stringify({ key, result, message, value })}\n`;
      });
      await appendFile(rejects, lines.join(""), { mode: 0o600 });
      progress.advance(rows.length);
    }
  } finally {
    await signatures.close();
    await store.root.close();
  }
  if (tally.rejected.size === 0) await removeAll(paths.rejects);
  else await syncPath(rejects).then(() => renameDurably(rejects, paths.rejects));
  return tally;
}

function summarise(tally: Tally, folder: string, { paths, report }: MigrationContext): void {
  const { signed, vouched, rejected } = tally;
  report(`Adopted ${counted(signed + vouched, "record")} from ${folder}, which stays as it is.`);
  if (vouched > 0) report(`Vouched for ${counted(vouched, "merged CRDT document")} among them.`);
  const total = [...rejected.values()].reduce((sum, count) => sum + count, 0);
  const reasons = [...rejected].map(([result, count]) => `${count} ${result}`).join(", ");
  const details = total > 0 ? ` (${reasons}); see ${paths.rejects}` : "";
  report(`Rejected ${counted(total, "record")}${details}.`);
}
