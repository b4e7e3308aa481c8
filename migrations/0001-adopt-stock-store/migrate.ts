// Puts every row of a stock server's store through the write pipeline. A record that is already
// held changes nothing, so this carries on after a kill, and merges into a repo that was reverted.
import { existsSync } from "node:fs";
import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import type { ClassicLevel } from "classic-level";
import type { Source } from "../../src/hooks/verifiers.js";
import { createLogger } from "../../src/log.js";
import { refuse, type Refusal } from "../../src/protocol/results.js";
import { checkShape } from "../../src/record/check.js";
import { Relay } from "../../src/relay/relay.js";
import { counted } from "../../src/repo/counted.js";
import { reserveName } from "../../src/repo/data/reserve-name.js";
import { removeAll, renameDurably, syncPath } from "../../src/repo/files.js";
import { keysFolder } from "../../src/repo/identity.js";
import type { MigrationContext } from "../../src/repo/migrate/migration.js";
import { createKeys, createStore } from "../../src/repo/repo.js";
import { findStockStore, lockStockStore } from "../../src/repo/stock-store.js";
import { Store } from "../../src/store/store.js";
import { UserError } from "../../src/util/errors.js";
import { canonicalJson, isObject, parseJson } from "../../src/util/json.js";
import { countRows, droppedBytes, makeStandIn, stepsOf, withLevelDb, type Row } from "./leveldb.js";

const SOURCE: Source = { kind: "import", id: "migration" };

type Adoption = "signed" | "vouched" | Refusal;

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
  await createStore({ records }).then((store) => store.close());
  await renameDurably(records, paths.records);
}

async function adoptAll(db: ClassicLevel, context: MigrationContext): Promise<Tally> {
  const { paths, config, scratch, progress } = context;
  const tally: Tally = { signed: 0, vouched: 0, rejected: new Map() };
  const rejects = join(scratch, "rejects");
  const store = new Store(paths.records, "write");
  const relay = new Relay({ store, log: createLogger("silent") }, config);
  try {
    progress.begin("Adopting", await countRows(db));
    for await (const rows of stepsOf(db)) {
      const outcomes = await Promise.all(rows.map((row) => adopt(relay, row)));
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
      if (tally.rejected.has("StorageFailed")) {
        throw new UserError(
          `The store ${paths.records} cannot be written. Free some disk space, and run this again.`,
        );
      }
      await appendFile(rejects, lines.join(""), { mode: 0o600 });
      progress.advance(rows.length);
    }
  } finally {
    await relay.close();
    await store.close();
  }
  if (tally.rejected.size === 0) await removeAll(paths.rejects);
  else await syncPath(rejects).then(() => renameDurably(rejects, paths.rejects));
  return tally;
}

async function adopt(relay: Relay, [key, value]: Row): Promise<Adoption> {
  const input = parseJson(value);
  const adoption = await putRecord(relay, key, input);
  if (typeof adoption === "string" || !isObject(input) || input.k !== key) return adoption;
  return reserveName(relay, input, true).then(
    () => adoption,
    () => refuse("StorageFailed", "the owner could not be written"),
  );
}

async function putRecord(relay: Relay, key: string, input: unknown): Promise<Adoption> {
  const entry = checkShape(input, relay.config.limits);
  if ("ok" in entry) return entry;
  const { record, hashMatches } = entry;
  if (record.k !== key) return refuse("KeyMismatch", "the record is stored under another key");
  // What a revert merged is held here as its authors signed it, which is better than a voucher.
  if (!hashMatches && canonicalJson(relay.reads.record(key) ?? null) === canonicalJson(record)) {
    return "vouched";
  }
  const outcome = await relay.put(record, SOURCE, { vouched: true });
  if (!outcome.ok) return outcome;
  return hashMatches ? "signed" : "vouched";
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
