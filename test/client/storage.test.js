import { appendFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { fileStorage } from "tooldb-node/client/file";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import { app, keysOf, showing, valuesOf } from "./app.js";

const newPath = () => join(tempDir(), "app", "data");

t.test("a client with a storage", async (t) => {
  const node = await startNode(t);
  const wire = await connect(t, node);
  const author = p256Author();
  const write = (k, v) => wire.put(author.record(k, v));

  /** `start` closes the last client, and opens the next on the same file. */
  async function device(t, common) {
    const [line, path] = [await startProxy(t, node), newPath()];
    let db;
    async function start({ online = true, ...options } = {}) {
      await db?.close();
      line[online ? "mend" : "cut"]();
      line.received = "";
      return (db = await app(t, line, { storage: fileStorage(path), ...common, ...options }));
    }
    return { line, path, start };
  }

  t.test("opens offline with its data, and sends what it wrote there", async (t) => {
    const { start } = await device(t);
    await Promise.all([write("a-1", 1), write("a-2", 2)]);
    await (await start()).list("a-");
    let db = await start({ online: false });
    for (const put of [db.putData("a-3", 3), db.deleteData("a-1")]) put.catch(() => {});

    db = await start({ online: false, requestMs: 2 ** 31 - 1 });
    db.subscribeData("a-", false, { existing: true });
    await db.hears("a-2");
    t.same([await db.getData("a-2"), await db.has("a-1")], [2, false]);
    t.match(await db.list("a-"), [
      { v: 2, pending: undefined },
      { v: 3, pending: true },
    ]);
    t.same(await db.queryKeys("a-"), ["a-1", "a-2", "a-3"]);
    await showing(db.watch("a-", { reverse: true, limit: 1 }), [3], false);
    await start();
    await until("the deletion", async () => (await wire.get("a-1")).v === null);
    t.match(await wire.get("a-3"), { v: 3 });
  });

  t.test("fetches only what changed, and drops what the operator removed", async (t) => {
    const { start, line } = await device(t);
    const follow = async (values) => {
      const db = await start();
      await db.subscribeData("sub-", false, { existing: true });
      await showing(db.watch("view-"), values);
      t.same(valuesOf(db.heard.all).sort(), values);
      await db.close();
      return line.received.match(/(sub|view)-\d/g);
    };
    const both = (n) => Promise.all([write(`sub-${n}`, n), write(`view-${n}`, n)]);
    await both(1);
    await follow([1]);
    await both(2);
    t.same(await follow([1, 2]), ["sub-2", "view-2"]);
    t.equal(await follow([1, 2]), null);
    for (const key of ["sub-1", "view-1"]) {
      t.match(await cli(["remove", "--repo", node.repo, key]), { code: 0 });
    }
    await follow([2]);
  });

  t.test("keeps within its bound, evicts no waiting write, and misses nothing", async (t) => {
    const { start, path } = await device(t, { storageBytes: 5000 });
    const values = Array.from({ length: 30 }, (_, n) => n);
    await Promise.all(values.map((n) => write(`big-${n + 10}`, n)));
    await showing((await start()).watch("big-"), values);
    let db = await start({ online: false });
    for (const n of values) db.putData(`mine-${n}`, n).catch(() => {});
    db = await start({ online: false });
    const kept = JSON.stringify(await db.list("big-")).length;
    t.ok(kept > 2500 && kept < 5100, `${kept} bytes are kept`);
    t.equal(readFileSync(path, "utf8").match(/"record\//g).length, (await db.list("big-")).length);
    t.equal((await db.pendingWrites()).length, 30);
    await showing((await start()).watch("big-"), values);
  });

  t.test("shows a stored record only if today's verifiers take it", async (t) => {
    const { start } = await device(t);
    await Promise.all([write("rule-1", 1), write("rule-2", 2)]);
    await (await start()).list("rule-");
    const db = await start({ online: false });
    db.addCustomVerification("rule-", ({ v }) => v > 1);
    t.same(keysOf(await db.list("rule-")), ["rule-2"]);
  });

  t.test("remembers a session when asked to, until it signs out", async (t) => {
    const { start, path } = await device(t);
    let db = await start();
    const { data } = await db.signUp("ann", "secret");
    await db.signIn("ann", "secret");
    db = await start();
    t.equal(db.userAccount.getUsername(), undefined);
    await db.signIn("ann", "secret", { remember: true });
    const key = db.userAccount.getPrivateKey();
    db = await start({ online: false });
    t.same([db.userAccount.getUsername(), db.userAccount.getAddress()], ["ann", data.a]);
    await db.signOut();
    t.not(db.userAccount.getAddress(), data.a);
    t.notOk(readFileSync(path, "utf8").includes(key), "the key is off the disk");
    const anonymous = (await start({ remember: true })).userAccount.getAddress();
    t.not(anonymous, data.a);
    t.equal((await start()).userAccount.getAddress(), anonymous);
  });

  t.test("reports a storage that fails, goes on, and saves its writes once it can", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    const rows = new Map();
    let full = true;
    const save = async (changes) => {
      if (full) throw new Error("no room");
      for (const change of changes) rows.set(...change);
    };
    const db = await app(t, line, { storage: { load: async () => [], save } });
    const put = db.putData("kept", 1);
    t.match(await db.errors.take(), { code: "StorageFailed", message: /no room/ });
    t.equal(await db.getData("kept"), 1);
    full = false;
    await until("the write", () => [...rows.values()].some((row) => row?.record?.k === "kept"));
    line.mend();
    await put;
    t.equal(db.errors.all.length, 1);
  });

  t.test("leaves alone a file that is in use, or that is not its own", async (t) => {
    const path = newPath();
    await app(t, node, { storage: fileStorage(path) });
    const other = tempFile("notes.txt", "mine");
    for (const [file, message] of [
      [path, /another client/],
      [other, /some other file/],
    ]) {
      const db = await app(t, node, { storage: fileStorage(file) });
      t.match(await db.errors.take(), { code: "StorageFailed", message });
      await t.resolves(db.putData("anyway", 1));
      await db.close();
    }
    t.ok(statSync(`${path}.lock`));
    t.equal(readFileSync(other, "utf8"), "mine");
  });
});

t.test("a storage file outlives a crash, and does not grow for ever", async (t) => {
  const path = newPath();
  const storage = fileStorage(path);
  await storage.load();
  for (let n = 0; n < 40; n++) await storage.save([["large", `${n}`.repeat(100_000)]]);
  t.ok(statSync(path).size < 2_000_000);
  t.equal(statSync(path).mode & 0o777, 0o600);
  await storage.save(Object.entries({ large: undefined, small: "é" }));
  await storage.close();
  appendFileSync(path, '\n[["torn",1],["sm');
  writeFileSync(`${path}.lock`, String(2 ** 30));
  const next = fileStorage(path);
  t.same([...(await next.load())], [["small", "é"]]);
  await next.close();
});
