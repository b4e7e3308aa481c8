import { join } from "node:path";
import t from "tap";
import { fileStorage } from "tooldb-node/client/file";
import { p256Author } from "#support/authors.js";
import { nodeWithClock } from "#support/clock.js";
import { tempDir } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import { app, cutOff } from "./app.js";
import { stock, stockApp } from "./stock-app.js";

const config = { rules: [{ prefix: "brief", ttlSeconds: 86_400 }] };

/** As much of a CRDT as `putCrdt` needs. */
function log() {
  const changes = [];
  return {
    type: "MAP",
    getChanges: () => changes,
    mergeChanges: (more) => changes.push(...more),
    edit: () => changes.push({ t: "SET", k: "x", a: "me", v: 1, i: changes.length }),
  };
}

t.test("writes", async (t) => {
  const { node, setClock } = await nodeWithClock(t, { config });
  const wire = await connect(t, node);

  t.test("a value that JSON would empty is refused, by its path", async (t) => {
    const db = await app(t, node);
    for (const [value, message] of [
      [new Blob(["x"]), /Blob at value;/],
      [{ files: [{}, { data: new ArrayBuffer(4) }] }, /ArrayBuffer at value\.files\[1\]\.data;/],
      [{ "by name": new Map([[1, 2]]) }, /Map at value\["by name"\];/],
      [[new Set([1])], /Set at value\[0\];/],
      [{ toJSON: () => ({ why: new Error("x") }) }, /Error at value\.why;/],
      [() => 1, /Function at value;/],
      [NaN, /NaN at value;/],
    ]) {
      await t.rejects(db.putData("lost", value), { code: "InvalidData", key: "lost", message });
    }
    const map = new stock.MapCrdt("me");
    map.SET("file", new Blob([]));
    await t.rejects(db.putCrdt("lost", map), { message: /Blob/ });
    t.equal(await db.has("lost"), false);
    const fine = { when: new Date(0), none: {}, list: [], bytes: Uint8Array.of(7), text: "{}" };
    t.same((await db.putData("kept", fine)).data.v, JSON.parse(JSON.stringify(fine)));
  });

  t.test("putCrdt sends what is new, offline too, and all of it can be read", async (t) => {
    const line = await startProxy(t, node);
    const db = await app(t, line, { outboxBytes: 500_000 });
    const doc = log();
    const edit = async () => (doc.edit(), (await db.putCrdt("doc", doc)).data.v.length);
    t.same([await edit(), await edit()], [1, 1]);
    await cutOff(db, line);
    const offline = Array.from({ length: 600 }, edit);
    t.equal((await db.pendingWrites()).length, 600);
    line.mend();
    const sizes = await Promise.all(offline);
    t.same(
      sizes.filter((size) => size > 1),
      [257, 257],
      "it folds now and then",
    );

    const theirs = await stockApp(t, node);
    await theirs.connected();
    const map = new stock.MapCrdt("stock");
    await theirs.getCrdt("doc", map, false, 20_000);
    t.equal(map.getChanges().length, 602);
    const [other, copy] = [await app(t, node), log()];
    await other.getCrdt("doc", copy);
    copy.edit();
    t.match((await other.putCrdt("doc", copy)).data.v, { length: 1, 0: { i: 602 } });
  });

  t.test("putCrdt repeats what was refused, and what would expire", async (t) => {
    const db = await app(t, node);
    const doc = log();
    const edit = async (key) => (doc.edit(), (await db.putCrdt(key, doc)).data.v.length);
    const id = db.addCustomVerification("strict", () => false);
    await t.rejects(edit("strict"), { code: "CustomVerificationFailed" });
    db.removeCustomVerification(id);
    t.same([await edit("strict"), await edit("brief"), await edit("brief")], [2, 3, 4]);
  });

  t.test("a write can replace those that wait, or keep a time of its own", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    const db = await app(t, line);
    const puts = [1, 2, 3].map((n) => db.putData("typed", n, false, { replace: true }));
    t.match(await db.pendingWrites(), { length: 1, 0: { v: 3 } });
    line.mend();
    const [{ data }] = await Promise.all(puts);
    t.equal(data.v, 3);
    await db.putData("typed", 4);
    await db.putData("typed", null, false, { time: data.t + 1 });
    t.equal(await db.getData("typed"), 4);
  });

  t.test("stock's events and options are there", async (t) => {
    const db = await app(t, node, { debug: true });
    const heard = [];
    const onData = ({ v }) => heard.push(v);
    db.on("data", onData).once("put", ({ data }) => heard.push(data.k));
    const ack = new Promise((resolve) => db.on("message", (m) => m.ok && resolve(m.type)));
    for (const n of [1, 2, 3]) {
      if (n === 3) db.off("data", onData);
      await Promise.all([db.putData("event", n), db.hears("event")]);
    }
    t.same([heard, await ack], [["event", 1, 2], "putAck"]);
    t.match(db.options, {
      peers: [node.url],
      topic: "tool-db-default",
      debug: true,
      server: false,
    });
  });

  t.test("an earlier run's write from a fast clock waits for its author", async (t) => {
    await setClock(-120_000);
    const [line, path] = [await startProxy(t, node), join(tempDir(), "data")];
    const key = (await app(t, node)).userAccount.getPrivateKey();
    line.cut();
    const first = await app(t, line, { storage: fileStorage(path) });
    await first.keysSignIn(key);
    first.putData("early", 1).catch(() => {});
    await first.close();
    const db = await app(t, node, { storage: fileStorage(path) });
    await new Promise((resolve) => db.on("message", ({ ok }) => ok === false && resolve()));
    await db.keysSignIn(key);
    t.match(await until("the write", () => wire.get("early")), { v: 1 });
  });

  for (const [kind, lead] of [
    ["slow", 120_000],
    ["fast", -120_000],
  ]) {
    t.test(`a device whose clock is ${kind} loses no edit`, async (t) => {
      await setClock(lead);
      const key = `clock-${kind}`;
      const theirs = (v) => wire.put(p256Author().record(key, v, { t: Date.now() + lead - 1000 }));
      await theirs("theirs");
      const line = await startProxy(t, node);
      line.cut();
      const db = await app(t, line);
      const early = ["first", "before it knew"].map((value) => db.putData(key, value));
      await db.pendingWrites();
      line.mend();
      await Promise.all(early);
      t.match(await wire.get(key), { v: "before it knew" });

      const { now } = Date;
      t.teardown(() => (Date.now = now));
      Date.now = () => now() - 30 * lead;
      const { data } = await db.putData(`${key}-set`, "after its clock was set");
      t.ok(Math.abs(data.t - now() - lead) < 20_000);
    });
  }
});
