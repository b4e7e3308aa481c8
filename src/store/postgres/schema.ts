// Makes, checks and migrates the tables, and says what to do where that fails.
import type { Row } from "postgres";
import { codeOf, messageOf, UserError } from "../../util/errors.js";
import { Connection, rowsOf, type Database, type Send } from "./connection.js";
import { FIRST_TIP, SCHEMA_STEPS } from "./tables.js";

/** Whose records a database holds. */
export interface Tenant {
  topic: string;
  dialect: string;
}

export interface SchemaOptions {
  /** Without it, the database may be anyone's. */
  tenant?: Tenant;
  /** What may be done to reach this release's version. A rehearsal migrates, and takes that back. */
  may: "nothing" | "create" | "migrate" | "rehearse";
  steps?: string[][];
}

/** "tooldb" in ASCII. */
const SCHEMA_LOCK = 0x746f6f6c6462;

/** Resolves with the version that the schema had: 0 in an empty database. */
export async function prepareSchema(database: Database, options: SchemaOptions): Promise<number> {
  const { may, tenant, steps = SCHEMA_STEPS } = options;
  let connection: Connection | undefined;
  try {
    connection = new Connection(database);
    return await connection.transaction(async (send) => {
      // Of the nodes that start at once, one does the work, and the others then find it done.
      await send((sql) => [sql`begin`, sql`select pg_advisory_xact_lock(${SCHEMA_LOCK})`]);
      const version = await versionOf(send, tenant, steps.length);
      const changes = version < steps.length && may !== "nothing";
      if (changes && version > 0 && may === "create") throw tooOld(version);
      if (changes) {
        await send((sql) => [
          ...(version > 0 ? [sql<Row[]>`select from tooldb_tip for update`] : []),
          ...steps
            .slice(version)
            .flat()
            .map((step) => sql.unsafe<Row[]>(step, [], { simple: false })),
          version > 0
            ? sql`update tooldb_tip set version = ${steps.length}`
            : sql`
              insert into tooldb_tip
              values (${steps.length}, ${tenant?.topic ?? null}, ${tenant?.dialect ?? null}, ${JSON.stringify(FIRST_TIP)})`,
        ]);
      }
      await send((sql) => [may === "rehearse" ? sql`rollback` : sql`commit`]);
      return version;
    });
  } catch (error) {
    throw explain(error);
  } finally {
    await connection?.close();
  }
}

export function tooOld(version: number): UserError {
  return new UserError(
    version === 0
      ? "The database holds no store. Check its URL, or start a node on it first."
      : `The database's schema has version ${version}, older than this release's. Run "tooldb-node migrate", or start with --migrate.`,
  );
}

async function versionOf(send: Send, tenant: Tenant | undefined, newest: number): Promise<number> {
  const [found] = await rowsOf<{ made: boolean; encoding: string }>(
    send,
    (sql) => sql`
    select exists (select from pg_class where relname = 'tooldb_tip' and pg_table_is_visible(oid)) as made,
      current_setting('server_encoding') as encoding`,
  );
  if (found?.encoding !== "UTF8") {
    throw new UserError(
      `The database has the encoding ${found?.encoding}. Make one with "createdb --encoding UTF8 --template template0".`,
    );
  }
  if (!found.made) return 0;
  const [held] = await rowsOf<Tenant & { version: number }>(
    send,
    (sql) => sql`
    select version, topic, dialect from tooldb_tip`,
  );
  if (!held)
    throw new UserError("The table tooldb_tip is empty. Restore the database from a backup.");
  if (held.version > newest) {
    throw new UserError(
      `The database's schema has version ${held.version}, and this release needs version ${newest}. Upgrade tooldb-node.`,
    );
  }
  for (const name of ["topic", "dialect"] as const) {
    if (!tenant || held[name] === tenant[name]) continue;
    const [theirs, ours] = [held[name], tenant[name]].map((value) => JSON.stringify(value));
    throw new UserError(
      `The database holds the ${name} ${theirs}, not ${ours}. Set ${name} to that, or use another database.`,
    );
  }
  return held.version;
}

const REMEDIES: [sign: RegExp, remedy: string][] = [
  [
    /^28P01|password/i,
    "Check the user, and give the password in TOOLDB_STORE_FILE, PGPASSWORD or ~/.pgpass",
  ],
  [/^28/, "Check the user and sslmode, and that the server's pg_hba.conf lets this machine in"],
  [/^3D000/, "Create it with createdb, or correct its name"],
  [
    /^42501|^3F000/,
    "Make this user the database's owner, or grant it all rights on the schema and its tooldb_ tables",
  ],
  [/^53300/, "Raise max_connections: a node takes four"],
  [/cert|ssl|tls/i, "Check sslmode, and name the authority's certificate in sslrootcert"],
  [/^25006|session_attrs|read-only/i, "List the primary among the hosts"],
];

/** Turns what a command met in the database into a failure with a remedy. */
export function explain(error: unknown): UserError {
  if (error instanceof UserError) return error;
  const reason = messageOf(error).replace(/^PostgreSQL: /, "");
  const signs = `${String(codeOf((error as Error).cause ?? error))} ${reason}`;
  const [, remedy = "Check the URL, and that the server runs and can be reached"] =
    REMEDIES.find(([sign]) => sign.test(signs)) ?? [];
  return new UserError(`Cannot use the database (${reason}). ${remedy}.`);
}
