// What the repo commands do when the records are in PostgreSQL.
import { pipeline } from "node:stream/promises";
import type { Config } from "../../config/schema.js";
import { nostrDialect } from "../../nostr/dialect.js";
import { CLASSIC, type Dialect } from "../../record/dialect.js";
import type { Verified } from "../../repo/data/verify.js";
import { exportDatabase } from "../../repo/database/export.js";
import { usesDatabase } from "../../repo/database/open.js";
import type { DatabaseVerifyOptions } from "../../repo/database/verify.js";
import type { Progress } from "../../repo/progress.js";
import type { Database } from "../../store/postgres/connection.js";
import type { SchemaOptions, Tenant } from "../../store/postgres/schema.js";
import type { DatabaseSnapshot } from "../../store/postgres/snapshot.js";
import type { Store } from "../../store/store.js";
import { codeOf, messageOf, UserError } from "../../util/errors.js";
import type { Located } from "./locate.js";
import { NO_PROGRESS, withProgress } from "./terminal.js";

function databaseOf({ store = "", limits }: Config): Database {
  return { url: store, patienceMs: limits.databaseMs };
}

export function exportAll(config: Config, prefix = ""): Promise<void> {
  const print = (snapshot: DatabaseSnapshot, bar: Progress): Promise<void> =>
    pipeline(
      exportDatabase(snapshot, prefix, process.stdout.isTTY ? NO_PROGRESS : bar),
      process.stdout,
    ).catch((error: unknown) => {
      if (codeOf(error) === "EPIPE") return;
      throw new UserError(`The export is not complete (${messageOf(error)}). Do not rely on it.`);
    });
  return read(config, (snapshot) => withProgress((bar) => print(snapshot, bar)));
}

export async function verify(
  config: Config,
  onProblem: DatabaseVerifyOptions["onProblem"],
): Promise<Verified> {
  const { verifyDatabase } = await import("../../repo/database/verify.js");
  const { threads } = config;
  return read(config, (snapshot) =>
    withProgress((progress) => verifyDatabase(snapshot, { threads, progress, onProblem })),
  );
}

/** For a command that needs no repo. An empty database is refused, and stays empty. */
export async function joinDatabase(config: Config): Promise<Store> {
  const { PostgresStore } = await import("../../store/postgres/postgres-store.js");
  const { topic, dialect } = await read(config, (snapshot) => Promise.resolve(snapshot));
  return PostgresStore.open(config.store ?? "", { topic, dialect, limits: config.limits });
}

async function read<T>(
  config: Config,
  job: (snapshot: DatabaseSnapshot) => Promise<T>,
): Promise<T> {
  const { withDatabaseSnapshot } = await import("../../store/postgres/snapshot.js");
  const dialectOf = ({ dialect, topic }: Tenant): Dialect =>
    dialect === "nostr" ? nostrDialect(topic) : CLASSIC;
  return withDatabaseSnapshot(databaseOf(config), dialectOf, job);
}

/** Resolves with a line that says what it found and did. */
export async function migrateDatabase(config: Config, may: SchemaOptions["may"]): Promise<string> {
  const { prepareSchema } = await import("../../store/postgres/schema.js");
  const { length: needed } = (await import("../../store/postgres/tables.js")).SCHEMA_STEPS;
  const tenant = { topic: config.topic, dialect: config.dialect };
  const held = await prepareSchema(databaseOf(config), { tenant, may });
  if (held === needed) return `The database's schema has version ${held}, as this release needs.`;
  return may === "migrate"
    ? `The database's schema now has version ${needed}, for the topic ${config.topic}.`
    : `The database's schema has version ${held}, and this release needs version ${needed}.`;
}

/** Refuses a command that works on the files of a repo's own store. */
export function refuseForDatabase({ config, paths }: Located, command: "backup" | "compact"): void {
  if (config.store === undefined && !usesDatabase(paths)) return;
  const instead = {
    backup: `Back them up with pg_dump or pg_basebackup, and copy ${paths.root} for the keys.`,
    compact: "Its autovacuum reuses free space. VACUUM FULL gives it back to the disk.",
  };
  throw new UserError(`The records are in PostgreSQL. ${instead[command]}`);
}
