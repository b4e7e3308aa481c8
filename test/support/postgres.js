// PostgreSQL servers of a test's own, on loopback, from the programs of this machine.
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { DEFAULT_LIMITS } from "#src/config/limits.js";
import { DEFAULT_TOPIC } from "#src/protocol/messages.js";
import postgres from "postgres";
import { freePort } from "./daemon.js";
import { findProgram } from "./programs.js";
import { until } from "./wait.js";

/** Debian keeps the server's programs off the PATH. */
const DEBIAN = "/usr/lib/postgresql";
const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
const initdb =
  findProgram("initdb") ??
  versions.map((version) => join(DEBIAN, version, "bin/initdb")).find(existsSync);

/** Why the tests that need a server are skipped, or false. In CI they fail instead. */
export const skip = initdb || process.env.CI ? false : "PostgreSQL's initdb is not installed";

/** The server refuses to run as root. */
const idOf = (flag) => Number(execFileSync("id", [flag, "nobody"]));
const user = process.getuid() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : {};
const options = { ...user, cwd: tmpdir(), env: { LC_ALL: "C" } };

const servers = new Set();
process.on("exit", () => {
  for (const { child, folder } of servers) {
    child?.kill("SIGQUIT");
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }
});

function program(name) {
  if (!initdb) throw new Error("PostgreSQL's initdb is not installed");
  return join(dirname(realpathSync(initdb)), name);
}

let databases = 0;

/** The URL of a new, empty database on the server at this port. */
export function createDatabase(port, flags = []) {
  const name = `db${process.pid}_${++databases}`;
  const where = ["--host", "127.0.0.1", "--port", port, "--username", "tooldb"];
  execFileSync(program("createdb"), [...where, ...flags, name], options);
  return `postgres://tooldb@127.0.0.1:${port}/${name}`;
}

class Server {
  folder = mkdtempSync(join(tmpdir(), "tooldb-pg-"));

  constructor(t, port, settings) {
    Object.assign(this, { t, port, settings, host: `127.0.0.1:${port}` });
    if (user.uid) chownSync(this.folder, user.uid, user.gid);
    servers.add(this);
    t.teardown(() => this.crash());
  }

  /** Runs one of PostgreSQL's programs. A client among them reaches this server. */
  run(name, ...args) {
    const env = { ...options.env, PGHOST: "127.0.0.1", PGPORT: this.port, PGUSER: "tooldb" };
    return promisify(execFile)(program(name), args, { ...options, env });
  }

  async start() {
    const { port, folder } = this;
    const all = {
      listen_addresses: "127.0.0.1",
      port,
      unix_socket_directories: "",
      ...this.settings,
    };
    const args = Object.entries(all).map(([name, value]) => `--${name}=${value}`);
    this.child = spawn(program("postgres"), ["-D", folder, ...args], {
      ...options,
      stdio: "ignore",
    });
    await until("PostgreSQL", () => this.query("select").catch(() => false));
    return this;
  }

  /** Ends it at once, with no checkpoint and no goodbye. */
  async crash() {
    if (this.child?.kill("SIGQUIT")) await once(this.child, "exit");
  }

  /** Runs statements as the superuser. */
  async query(text, url = `postgres://tooldb@${this.host}/postgres`) {
    const sql = postgres(url, { max: 1, fetch_types: false, onnotice: () => {} });
    return sql.unsafe(text).finally(() => sql.end());
  }

  database(...flags) {
    return createDatabase(this.port, flags);
  }

  /** A server that follows this one, and that each commit waits for. */
  async standby() {
    const standby = new Server(this.t, await freePort(), this.settings);
    await this.run("pg_basebackup", "-D", standby.folder, "-R", "--checkpoint=fast", "--no-sync");
    await standby.start();
    await this.query("alter system set synchronous_standby_names = '*'");
    await this.query("select pg_reload_conf()");
    const synchronous = "select from pg_stat_replication where sync_state = 'sync'";
    await until("the standby", async () => (await this.query(synchronous)).length > 0);
    return standby;
  }
}

/** A store on a database, in this process. */
export async function openStore(t, url, { limits, ...options } = {}) {
  const { PostgresStore } = await import("#src/store/postgres/postgres-store.js");
  const all = { topic: DEFAULT_TOPIC, limits: { ...DEFAULT_LIMITS, ...limits }, ...options };
  const store = await PostgresStore.open(url, all);
  t.teardown(() => store.close());
  return store;
}

/** Starts a server that ends with `t`. Its superuser is `tooldb`, with no password. */
export async function startPostgres(t, settings = { fsync: "off" }) {
  const server = new Server(t, await freePort(), settings);
  await server.run("initdb", "-D", server.folder, "-U", "tooldb", "-E", "UTF8", "--no-sync");
  return server.start();
}
