import { CLASSIC } from "../../src/record/dialect.js";
import { signatureOf } from "../../src/record/facts.js";
import { isBound } from "../../src/record/record.js";
import { headsOf } from "../../src/record/state.js";
import { finishRemovals } from "../../src/relay/retention.js";
import { counted } from "../../src/repo/counted.js";
import type { MigrationContext } from "../../src/repo/migrate/migration.js";
import type { Progress } from "../../src/repo/progress.js";
import { Disk } from "../../src/store/lmdb/disk.js";
import { LmdbStore } from "../../src/store/lmdb/lmdb-store.js";
import { CODECS, decodeInteger, openTables } from "../../src/store/lmdb/tables.js";
import { Format1, HEAD_BYTES, transact } from "../0001-adopt-stock-store/format-1.js";
import { stepsOf } from "./rows.js";

export async function revert({ paths, progress, report }: MigrationContext): Promise<void> {
  // Version 1 would not know that they are unfinished.
  const store = new LmdbStore(paths.records, "write");
  const pending = store.load(({ removals }) => removals.pending);
  await finishRemovals(store, pending).finally(() => store.close());

  const old = new Format1(paths.records, "write");
  try {
    const disk = new Disk(openTables(old.root), CLASSIC);
    const localised = transact(old.root, paths.records, () => {
      listHeads(old, disk, progress);
      sumRecords(old, disk.totals.forgotten ?? 0, progress);
      for (const step of stepsOf(old.tables.signatures, progress, "Rewriting the replay guard")) {
        for (const { key, value } of step)
          old.tables.signatures.putSync(key, value.subarray(0, 16));
      }
      return localiseRemovals(old, progress);
    });
    if (localised > 0) report(`Kept ${counted(localised, "removal")} as this node's own.`);
  } finally {
    await old.root.close();
  }
}

function listHeads(old: Format1, disk: Disk, progress: Progress): void {
  for (const step of stepsOf(old.tables.keys, progress, "Listing documents")) {
    for (const { key, value } of step) {
      const listed = value.length > HEAD_BYTES && value.length % HEAD_BYTES === 0;
      const plain = value.length === HEAD_BYTES && value[HEAD_BYTES - 1] === 0;
      if (!listed && !plain) old.setHeads(key.toString(), headsOf(disk, key.toString()));
    }
  }
  disk.tables.members.clearSync();
  disk.tables.parts.clearSync();
}

/** Also gives back its row of the replay guard to each record that has outlived it. */
function sumRecords(old: Format1, forgotten: number, progress: Progress): void {
  const { items, sums, signatures } = old.tables;
  sums.clearSync();
  for (const step of stepsOf(items, progress, "Summing records")) {
    for (const { key, value } of step) {
      if (!key.toString("hex").startsWith("0")) {
        items.removeSync(key);
        continue;
      }
      old.sum(key, 1);
      if (decodeInteger(key) > forgotten) continue;
      const { record, place } = old.entry({ seq: decodeInteger(value) });
      const signature = Buffer.from(signatureOf(record), "hex");
      if (!isBound(record) && !signatures.get(signature)) old.addSignature(signature, place);
    }
  }
}

/** Returns how many held for the cluster, or had released names. */
function localiseRemovals(old: Format1, progress: Progress): number {
  let localised = 0;
  for (const { key, value } of [...stepsOf(old.tables.removals, progress, "Removals")].flat()) {
    const { scope, name, until, cluster, release } = CODECS.removals.decode(value, "");
    if (!cluster && !release) continue;
    const local = old.json("removals", `${scope}:${name}`) as { until: number } | undefined;
    old.tables.removals.removeSync(key);
    old.setJson("removals", `${scope}:${name}`, {
      scope,
      name,
      until: Math.max(until, local?.until ?? 0),
    });
    localised++;
  }
  return localised;
}
