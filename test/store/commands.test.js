// The command line on a database: its setting, its refusals, and the commands that read all of it.
import { readdirSync, readFileSync, statSync, chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { p256Author } from "#support/authors.js";
import { makeCertificate } from "#support/certificates.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { openStore, skip, startPostgres } from "#support/postgres.js";
import { needs } from "#support/programs.js";
import { until } from "#support/wait.js";
import { loadConfig } from "#src/config/load.js";
import t from "tap";

const ann = p256Author();
const PASSWORD = "a-password-of-this-test";
const sorted = (text) =>
  text
    .trim()
    .split("\n")
    .sort()
    .map((line) => JSON.parse(line));

t.test("the setting", async (t) => {
  const url = `postgres://user:${PASSWORD}@[::1]:5433,db2/tooldb?sslmode=require`;
  const TOOLDB_STORE_FILE = tempFile("store", `${url}\n`);
  t.equal(loadConfig({}, { TOOLDB_STORE: url }).store, url);
  t.equal(loadConfig({}, { TOOLDB_STORE_FILE }).store, url);
  t.equal(loadConfig({ store: "postgres:///db" }, { TOOLDB_STORE_FILE }).store, "postgres:///db");
  for (const [flags, env, message] of [
    [{ store: url }, {}, /--store has a password/],
    [{ store: `postgres://db/x?password=${PASSWORD}` }, {}, /--store has a password/],
    [{}, { TOOLDB_STORE: `postgres://user:${PASSWORD}/x@db/x` }, /TOOLDB_STORE must be a URL/],
    [{}, { TOOLDB_STORE: `mysql://user:${PASSWORD}@db/x` }, /TOOLDB_STORE must be a URL/],
    [{}, { TOOLDB_STORE: url, TOOLDB_STORE_FILE }, /both set/],
  ]) {
    const error = t.throws(() => loadConfig(flags, env), message);
    t.notMatch(error.message, PASSWORD);
  }
});

t.test("with a server", { skip }, async (t) => {
  const server = await startPostgres(t);

  t.test("what keeps a node from a database is said, with what to do", async (t) => {
    const url = server.database();
    await server.query(`create user guest password '${PASSWORD}'`);
    await server.query(
      `copy (values ('host all guest all scram-sha-256'), ('host all all all trust')) to '${server.folder}/pg_hba.conf'; select pg_reload_conf()`,
    );
    const guest = (password) => url.replace("tooldb@", `guest:${password}@`);
    const rights = /permission denied.* Make this user the database's owner/;
    await t.rejects(openStore(t, guest(PASSWORD)), rights, "no right to make the tables");
    await openStore(t, url);
    await server.query("grant select, update on tooldb_tip to guest", url);
    const latin = server.database("--encoding=LATIN1", "--template=template0");
    for (const [where, options, message] of [
      [guest(PASSWORD), {}, rights],
      [guest("wrong"), {}, /password authentication failed.* PGPASSWORD/],
      [url, { topic: "other" }, /holds the topic "tool-db-default", not "other". Set topic/],
      [`${url}x`, {}, /does not exist.* createdb/],
      [`${url}?sslmode=require`, {}, /Check sslmode/],
      [latin, {}, /encoding LATIN1/],
    ]) {
      await t.rejects(openStore(t, where, options), { name: "UserError", message });
    }

    await server.query("grant all on all tables in schema public to guest", url);
    const env = { TOOLDB_STORE: guest(PASSWORD), TOOLDB_LOG_LEVEL: "debug" };
    const node = await startNode(t, { env });
    const shown = await cli(["config", "check"], { env });
    t.match(shown.stdout, "guest:***@");
    t.notMatch(JSON.stringify([node.logs.all, node.stderr(), shown]), PASSWORD);
    t.notOk(readdirSync(node.repo).includes("records"));
    t.equal(await node.stop(), 0);
    for (const [args, stderr] of [
      [["export"], /keeps its records in PostgreSQL. Name the database/],
      [["backup", tempDir()], /pg_dump or pg_basebackup/],
      [["compact"], /VACUUM FULL/],
    ]) {
      t.match(await cli([...args, "--repo", node.repo]), { code: 1, stderr });
    }
  });

  t.test("PG variables, ~/.pgpass and sslmode are honoured", needs("openssl"), async (t) => {
    const [ours, other] = [makeCertificate("db.test"), makeCertificate("other.test")];
    const { uid, gid } = statSync(server.folder);
    for (const [name, from] of [
      ["server.crt", ours.tlsCert],
      ["server.key", ours.tlsKey],
    ]) {
      writeFileSync(join(server.folder, name), readFileSync(from), { mode: 0o600 });
      chownSync(join(server.folder, name), uid, gid);
    }
    await server.query("alter system set ssl = on");
    await server.query("select pg_reload_conf()");
    await until("TLS", async () => (await server.query("show ssl"))[0].ssl === "on");

    const HOME = tempDir();
    writeFileSync(join(HOME, ".pgpass"), `127.0.0.1:*:*:guest:${PASSWORD}\n`, { mode: 0o600 });
    const PGDATABASE = server.database("--owner=guest").split("/").at(-1);
    const where = { PGHOST: "127.0.0.1", PGPORT: server.port, PGUSER: "guest", PGDATABASE };
    const migrate = (env) =>
      cli(["migrate", "--store", "postgres://", "--repo", tempDir()], {
        env: { ...where, PGSSLMODE: "verify-full", PGSSLROOTCERT: ours.tlsCert, ...env },
      });
    t.match(await migrate({ HOME }), { code: 0, stdout: /now has version 1/ });
    t.match(await migrate({ HOME, PGSSLROOTCERT: other.tlsCert }), {
      code: 1,
      stderr: /Check sslmode/,
    });
    t.match(await migrate({}), { code: 1, stderr: /PGPASSWORD/ });
  });

  const [store, own] = [server.database(), tempDir()];

  t.test(
    "an export moves everything from a repo to a database and back, in the same lines",
    async (t) => {
      const records = [
        ...[1, 2].map((value) => ann.record("replaced", value)),
        ...[1, 2, 3].map((change) =>
          ann.record("doc", [{ a: ann.address, t: "INS", i: change }], { c: "LIST" }),
        ),
        ...["==kept", "==gone", "nul\0😀"].map((key) => ann.record(key, "\0")),
      ];
      const input = records.map((record) => JSON.stringify(record)).join("\n");
      t.match(await cli(["import", "-", "--repo", own], { input }), { code: 0 });
      t.match(await cli(["remove", "==gone", "--cluster", "--repo", own]), { code: 0 });
      const { stdout: lines } = await cli(["export", "--repo", own]);
      t.match(lines, /"removal".*"seen".*"owner".*"signatures"/s);

      t.match(await cli(["import", "-", "--repo", own, "--store", store], { input }), {
        stderr: /records of its own/,
      });
      t.match(await cli(["migrate", "--store", store, "--repo", tempDir()]), {
        stdout: /now has version 1/,
      });
      const imported = await cli(
        ["import", "-", "--trust", "--repo", tempDir(), "--store", store],
        {
          input: lines,
        },
      );
      t.match(imported, { code: 0 });
      const { stdout: exported } = await cli(["export", "--store", store]);
      t.strictSame(sorted(exported), sorted(lines));
      const back = tempDir();
      await cli(["import", "-", "--trust", "--repo", back], { input: exported });
      t.strictSame(sorted((await cli(["export", "--repo", back])).stdout), sorted(lines));
      const part = await cli(["export", "--store", store, "--prefix", "do"]);
      t.strictSame(
        sorted(part.stdout).map(({ v }) => v[0].i),
        [1, 2, 3],
      );
      const rehearsed = await cli(["remove", "doc", "--dry-run", "--store", store]);
      t.match(rehearsed.stdout, "Would remove 3 records of 1 key");
      t.match(await cli(["verify", "--store", store]), { code: 0, stdout: /Verified 6 records/ });
    },
  );

  t.test("verify finds damage in each table", async (t) => {
    const first = (letter) =>
      `(select name from tooldb_rows where get_byte(name, 0) = ascii('${letter}') limit 1)`;
    await server.query(
      `update tooldb_records set json = replace(json, '"v":2', '"v":7');
       delete from tooldb_rows where name = ${first("p")};
       update tooldb_rows set value = '1' where name = ${first("u")};
       update tooldb_rows set item = null where name = ${first("c")};
       update tooldb_sums set sum = sum + 1 where name = (select min(name) from tooldb_sums)`,
      store,
    );
    const { code, stderr } = await cli(["verify", "--store", store]);
    t.equal(code, 1);
    for (const problem of [
      /records: .*"replaced"/,
      /keys: "doc"/,
      /usage:/,
      /items: 1\w+ is missing/,
      /sums:/,
    ]) {
      t.match(stderr, problem);
    }
  });
});
