import { once } from "node:events";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { cli, spawnCli, startNode, tempDir } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { Arrivals } from "#support/wait.js";
import { connect } from "#support/wire.js";

function plugin(db) {
  db.addServerFunction("echo", (args) => args);
  db.addServerFunction("fail", () => Promise.reject(new Error("no")));
}

t.test("the data commands", async (t) => {
  const node = await startNode(t, { plugin, config: { rules: [{ prefix: "shut", allow: [] }] } });
  const wire = await connect(t, node);
  const HOME = tempDir();
  const run = (args, { env, input } = {}) =>
    cli(args, { input, env: { HOME, TOOLDB_URL: node.url, ...env } });
  const fails = async (t, args, pattern, options) => {
    const { code, stdout, stderr } = await run(args, options);
    t.same([code, stdout], [1, ""]);
    t.match(stderr, pattern);
    t.equal(stderr.split("\n").length, 2, "in one line");
  };

  t.test("put takes JSON, a plain string or standard input, and makes one key", async (t) => {
    const puts = await Promise.all([
      run(["put", "v-json", '{"a":[1],"id":"12345678901234567891"}']),
      run(["put", "v-minus", "-5"]),
      run(["put", "v-piped", "-"], { input: "two\nlines\n" }),
    ]);
    t.same(puts[0], { code: 0, stdout: "v-json\n", stderr: "" });
    const records = await Promise.all((await wire.keys("v-")).map((key) => wire.get(key)));
    t.strictSame(
      records.map(({ v }) => v),
      [{ a: [1], id: "12345678901234567891" }, -5, "two\nlines"],
    );
    t.equal(new Set(records.map(({ a }) => a)).size, 1);
    const folder = join(HOME, ".config/tooldb-node");
    t.same([readdirSync(HOME), readdirSync(folder)], [[".config"], ["user.key"]]);
    t.equal(statSync(join(folder, "user.key")).mode & 0o777, 0o600);
  });

  t.test("--private is the user's own namespace", async (t) => {
    t.match((await run(["put", "note", "mine", "--private"])).stdout, /^:[\w-]{86}\.note\n$/);
    t.equal((await run(["get", "note", "--private"])).stdout, '"mine"\n');
  });

  t.test("list prints a range of records", async (t) => {
    const { stdout } = await run(["list", "v-", "--reverse", "--limit", "1", "--before", "v-p"]);
    t.same(JSON.parse(stdout), await wire.get("v-minus"));
    t.match(JSON.parse((await run(["list", "--private"])).stdout), { v: "mine" });
    t.match(await run(["list", "--limit", "0"]), { code: 1, stderr: /above 0/ });
  });

  t.test("get and keys print text that a terminal does not obey", async (t) => {
    const record = p256Author().record("odd\n\x1b[2J", "\x9b2J");
    await wire.put(record);
    t.equal((await run(["get", record.k])).stdout, '"\\u009b2J"\n');
    t.same(JSON.parse((await run(["get", record.k, "--record"])).stdout), record);
    t.equal((await run(["keys", "odd"])).stdout, "odd\\u000a\\u001b[2J\n");
  });

  t.test("call prints what the function returns", async (t) => {
    t.equal((await run(["call", "echo", "[1,2]"])).stdout, "[1,2]\n");
    await fails(t, ["call", "fail"], /"fail" failed: Error: no/);
    await fails(t, ["call", "none"], /has a function "none"/);
  });

  t.test("the node is the local one, or at a multiaddr", async (t) => {
    const local = { TOOLDB_URL: "", TOOLDB_PORT: node.port };
    t.equal((await run(["get", "v-minus"], { env: local })).stdout, "-5\n");
    t.match(await run(["put", "far", "1", "--url", node.tcp]), { code: 0 });
    t.match(await run(["get", "far", "--url", node.ws]), { code: 0, stdout: "1\n" });
  });

  t.test("a failure is one line and exit code 1", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    await fails(t, ["get", "nothing"], /no record at "nothing"/);
    await fails(t, ["put", "shut", "1"], /AuthorDenied/);
    await fails(t, ["put", "k", "[12345678901234567891]"], /Put it in quotes/);
    await fails(t, ["put", "k", "-"], /not UTF-8/, { input: Buffer.of(0xff) });
    await fails(t, ["put", "k", "1", "--url", line.url], /No answer from .* check --url/);
    await fails(t, ["keys", "--url", "nonsense"], /Give --url a URL or a multiaddr/);
    writeFileSync(join(HOME, ".config/tooldb-node/user.key"), "damaged");
    await fails(t, ["put", "k", "1"], /Cannot use your key .*user\.key/);
  });

  t.test("watch prints each record, outlives a lost node, and ends with its reader", async (t) => {
    const line = await startProxy(t, node);
    const write = (k, v) => wire.put(p256Author().record(k, v));
    await write("w-old", 0);
    const child = spawnCli(["watch", "w-", "--existing", "--url", line.url]);
    const [records, notes] = [new Arrivals(), new Arrivals()];
    createInterface(child.stdout).on("line", (text) => records.push(JSON.parse(text)));
    createInterface(child.stderr).on("line", (text) => notes.push(text));
    await notes.take((text) => text.startsWith("Watching"));
    await write("w-new", 1);
    await write("w-new", 2);
    line.cut();
    await notes.take((text) => text.startsWith("Lost"));
    await write("w-missed", 3);
    line.mend();
    await records.take(({ v }) => v === 3);
    t.same(records.all.map(({ v }) => v).sort(), [0, 1, 2, 3]);
    child.stdout.destroy();
    const exited = once(child, "exit");
    await write("w-unread", 4);
    t.same(await exited, [0, null]);
  });
});
