// Takes a repo from one version to another, one migration at a time.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../util/errors.js";
import { explainRepoError } from "../errors.js";
import { handOver, makeFolder, removeAll, writeDurably } from "../files.js";
import type { RepoPaths } from "../layout.js";
import { lockRepo } from "../lock.js";
import { readVersion, unfinishedStep, wrongVersion } from "../version.js";
import type { Migration, MigrationContext } from "./migration.js";
import { filesOfRepo, withCopy } from "./rehearsal.js";

export interface Run extends Omit<MigrationContext, "scratch"> {
  /** Every migration, from version 1 up. */
  migrations: readonly Migration[];
  to: number;
}

/** The version of a repo that these migrations can take. */
export function knownVersion(paths: RepoPaths, migrations: readonly Migration[]): number {
  try {
    const version = readVersion(paths);
    if (version === undefined || version > migrations.length) throw wrongVersion(paths, version);
    return version;
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
}

/** Resolves with the version that the repo had. */
export async function migrate(run: Run): Promise<number> {
  const { paths, migrations, to } = run;
  // Look before locking, so that a folder which is refused stays untouched.
  if (check(run) === to && !existsSync(paths.scratch)) return to;
  let resumed = false;
  let unlock: (() => void) | undefined;
  try {
    unlock = lockRepo(paths);
    const from = check(run);
    // From here on, the files beside a stock server's store are known to be ours.
    if (!existsSync(paths.version)) await writeDurably(paths.version, `${from}\n`);
    let at = from;
    resumed = (unfinishedStep(paths) ?? from) !== from;
    for (const goal of [unfinishedStep(paths) ?? from, to]) {
      for (const migration of migrations.slice(at, goal)) await step(run, migration, "migrate");
      for (const migration of migrations.slice(goal, at).reverse()) {
        await step(run, migration, "revert");
      }
      [at, resumed] = [goal, false];
    }
    return from;
  } catch (error) {
    throw explainRepoError(error, paths.root);
  } finally {
    if (unlock) await tidy(paths, resumed).finally(unlock);
  }
}

/** Migrates a copy of the repo, and so reports just what `migrate` would. */
export async function rehearse(run: Run): Promise<number> {
  if (check(run) === run.to) return run.to;
  return withCopy(run.paths, (paths, relocate) =>
    migrate({ ...run, paths, report: (line) => run.report(relocate(line)) }),
  );
}

function check({ paths, migrations, to }: Run): number {
  if (to < 2 && existsSync(paths.dialect)) {
    throw new UserError(`Version ${to} cannot hold Nostr events. Export them, or check --to.`);
  }
  if (to > migrations.length) {
    throw new UserError(
      `This release knows the versions 0 to ${migrations.length}, not ${to}. Check --to, or upgrade tooldb-node.`,
    );
  }
  const version = knownVersion(paths, migrations);
  if (existsSync(paths.version)) return version;
  const { keys, passphrase, datastore, records, rejects, scratch } = paths;
  const taken = [keys, passphrase, datastore, records, rejects, scratch].find(existsSync);
  if (taken === undefined) return version;
  throw new UserError(
    `${taken} is in the way of the migration. Move it elsewhere or, if this was a repo before, restore ${paths.version}.`,
  );
}

async function step(run: Run, migration: Migration, way: "migrate" | "revert"): Promise<void> {
  const { paths, report } = run;
  const { version, description } = migration;
  const [from, to] = way === "migrate" ? [version - 1, version] : [version, version - 1];
  report(`Version ${from} to ${to}: ${way === "revert" ? `undo "${description}"` : description}`);
  const scratch = join(paths.scratch, "work");
  await removeAll(scratch);
  await makeFolder(scratch);
  await writeDurably(join(paths.scratch, "version"), `${to}\n`);
  await migration[way]({ ...run, scratch, report: (line) => report(`  ${line}`) });
  await writeDurably(paths.version, `${to}\n`);
  await removeAll(paths.scratch);
}

async function tidy(paths: RepoPaths, resumed: boolean): Promise<void> {
  await removeAll(join(paths.scratch, "work"));
  // A step that has failed on a store which an earlier try had changed must still be finished.
  if (!resumed) await removeAll(paths.scratch);
  for (const path of filesOfRepo(paths)) await handOver(path, paths.root);
}
