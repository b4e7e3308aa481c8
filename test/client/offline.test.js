import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { agreement, startPeer } from "#support/mesh.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import { app, cutOff, keysOf } from "./app.js";

function plugin(db) {
  let calls = 0;
  db.addServerFunction("count", () => ++calls);
}

t.test("a client that loses its node", async (t) => {
  const node = await startNode(t, { plugin, config: { pow: 2 } });
  const wire = await connect(t, node);
  const write = (k, v) => wire.put(p256Author().record(k, v, { pow: 2 }));

  t.test("keeps writes in a bounded outbox, reads them, and adds the work later", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    const db = await app(t, line, { outboxRecords: 3 });
    await new Promise((resolve) => (db.onDisconnect = resolve));
    const puts = ["one", "two", "three"].map((value) => db.putData("draft", value));
    await t.rejects(db.putData("draft", "four"), { code: "OutboxFull" });
    t.equal((await db.pendingWrites()).length, 3);
    t.equal(await db.getData("draft"), "three");
    await t.rejects(db.getData("unknown", false, 50), { code: "Timeout" });
    line.mend();
    await Promise.all(puts);
    t.match(await wire.get("draft"), { v: "three" });
    t.same(await db.pendingWrites(), []);
  });

  t.test("bounds the outbox in bytes, and rejects what waits when it closes", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    const db = await app(t, line, { outboxBytes: 2000 });
    const waiting = t.rejects(db.putData("fits", "x".repeat(1000)), { code: "Closed" });
    await t.rejects(db.putData("spills", "x".repeat(1000)), { code: "OutboxFull" });
    await db.close();
    await waiting;
  });

  t.test("delivers a write once when only its ack was lost, and repeats no call", async (t) => {
    const line = await startProxy(t, node);
    const db = await app(t, line);
    await wire.subscribe("once");
    await db.subscribeData("once");
    line.deafen();
    const [call, put] = [db.doFunction("count"), db.putData("once", 1)];
    await wire.pushed("once");
    await cutOff(db, line);
    line.mend();
    await put;
    t.match(await call, { code: "ERR", return: /Disconnected/ });
    t.same(await db.doFunction("count"), { code: "OK", return: 2 });
    await db.putData("once-more", 2);
    await Promise.all([wire.pushed("once-more"), db.hears("once-more")]);
    t.equal(wire.messages.all.filter(({ data }) => data?.k === "once").length, 1);
    t.same(keysOf(db.heard.all), ["once", "once-more"]);
  });

  t.test("is sent only what changed meanwhile", async (t) => {
    const line = await startProxy(t, node);
    await write("news-old", 1);
    const db = await app(t, line);
    await db.subscribeData("news-", false, { existing: true });
    await write("news-live", 2);
    await db.hears("news-live");
    await cutOff(db, line);
    await write("news-missed", 3);
    line.received = "";
    line.mend();
    await db.hears("news-missed");
    t.same(line.received.match(/news-\w+/g), ["news-missed"]);
    t.same(keysOf(db.heard.all), ["news-old", "news-live", "news-missed"]);
  });

  t.test("gives up a connection that has gone silent", async (t) => {
    const line = await startProxy(t, node);
    const db = await app(t, line, { heartbeatMs: 200 });
    await db.subscribeData("quiet");
    const cause = new Promise((resolve) => (db.onDisconnect = resolve));
    line.deafen();
    await write("quiet", 1);
    t.match(await cause, /silent/);
    t.match(await db.hears("quiet"), { v: 1 });
  });

  t.test("keeps trying, and says once that it is offline", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    const db = await app(t, line);
    const events = [];
    db.onDisconnect = () => events.push("down");
    db.onConnect = () => events.push("up");
    await until("three attempts", () => line.attempts >= 3);
    line.mend();
    await db.getData("any");
    t.same(events, ["down", "up"]);
  });
});

t.test("a client fails over to another node, and misses and doubles nothing", async (t) => {
  const first = await startNode(t);
  const second = await startPeer(t, [first]);
  const db = await app(t, [first, second]);
  await db.subscribeData("log-", false, { existing: true });
  await db.putData("log-1", 1);
  await agreement(t, [first, second]);
  await first.stop("SIGKILL");
  await (await connect(t, second)).put(p256Author().record("log-2", 2));
  await db.putData("log-3", 3);
  await Promise.all([db.hears("log-2"), db.hears("log-3")]);
  t.same(keysOf(db.heard.all).sort(), ["log-1", "log-2", "log-3"]);
});
