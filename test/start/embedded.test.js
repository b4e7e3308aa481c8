import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import t from "tap";
import { startNode } from "tooldb-node";
import { tempDir } from "#support/daemon.js";
import { app } from "../client/app.js";

t.test("the manual's program ends by itself, and leaves no handler and no file", async (t) => {
  const page = readFileSync(new URL("../../docs/embedding.md", import.meta.url), "utf8");
  const program = /```js\n(.*?)```/s.exec(page)[1].replace(
    "await db.close();",
    // Enough puts at once to start the threads, and a start that fails halfway.
    `await Promise.all(Array.from({ length: 200 }, (_, n) => db.putData("k" + n, n)));
     await startNode({ port: Number(new URL(node.url).port) }).catch((e) => console.log(e.name));
     console.log(process.eventNames().filter((name) => /^SIG|^un/.test(String(name))));
     $&`,
  );
  const TMPDIR = tempDir();
  const { stdout, stderr } = await promisify(execFile)(
    "/usr/bin/env",
    ["-u", "NODE_OPTIONS", process.execPath, "--input-type=module", "--eval", program],
    { cwd: import.meta.dirname, env: { TMPDIR, TOOLDB_POW: "64" }, timeout: 120_000 },
  );
  t.equal(stdout + stderr, "{ code: 'OK', return: 42 }\nUserError\n[]\n");
  t.same(readdirSync(TMPDIR), []);
});

t.test("a repo keeps its data from one start to the next, and is free in between", async (t) => {
  const repo = tempDir();
  const events = [];
  const plugin = async (db) => {
    events.push(await db.getData("kept"));
    await db.putData("kept", "yes");
    return () => events.push("closed");
  };
  for (let run = 0; run < 2; run++) {
    const node = await startNode({ repo, plugins: [plugin] });
    await t.rejects(startNode({ repo }), /is locked/);
    await Promise.all([node.close(), node.close()]);
  }
  t.same(events, [null, "closed", "yes", "closed"]);
});

t.test("two nodes in one process join each other", async (t) => {
  const first = await startNode({ port: undefined });
  const second = await startNode({ bootstrap: first.addresses });
  const [ann, bob] = [await app(t, first), await app(t, second)];
  t.teardown(() => Promise.all([first.close(), second.close()]));
  await bob.subscribeData("hello");
  await ann.putData("hello", 1);
  t.equal((await bob.hears("hello")).v, 1);
});

t.test("it runs in a worker thread, as some test runners have it", async (t) => {
  const program = `import("${import.meta.resolve("tooldb-node")}")
    .then(({ startNode }) => startNode()).then((node) => node.close())`;
  t.same(await once(new Worker(program, { eval: true, execArgv: [], env: {} }), "exit"), [0]);
});

t.test("a mistake in the options is named", async (t) => {
  await t.rejects(startNode({ prot: 1 }), /prot in the options is not a setting.*mean port/);
  await t.rejects(startNode({ limits: { nesting: -1 } }), /limits.nesting in the options must be/);
  await t.rejects(startNode({ plugins: () => {} }), /plugins must be a list/);
  const broken = () => Promise.reject(new Error("no"));
  await t.rejects(startNode({ plugins: [broken] }), /function broken failed to load: no/);
});
