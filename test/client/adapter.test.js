import { once } from "node:events";
import { createRequire } from "node:module";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { Arrivals, until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import { EthereumUser, stockApp } from "./stock-app.js";

t.test("a stock client on the adapter", async (t) => {
  const node = await startNode(t, { config: { rules: [{ prefix: "closed-", allow: [] }] } });
  const wire = await connect(t, node);

  t.test("may write and read before it is connected", async (t) => {
    const db = await stockApp(t, node);
    t.notOk(db.isConnected);
    await db.putData("early", { n: 1 });
    t.same(await db.getData("early", false, 20_000), { n: 1 });
    t.ok(db.isConnected);
  });

  t.test("reconnects, resubscribes and sends what it wrote meanwhile", async (t) => {
    const line = await startProxy(t, node);
    const db = await stockApp(t, line);
    const heard = new Arrivals();
    db.addKeyListener("score", ({ v }) => heard.push(v));
    await db.subscribeData("score");
    await wire.put(p256Author().record("score", 1));
    await heard.take((v) => v === 1);

    t.same(Object.keys(db.network.clientToSend), [wire.pong.clientId]);
    t.ok(db.network.isConnected(wire.pong.clientId));
    await new Promise((resolve) => ((db.onDisconnect = resolve), line.cut()));
    t.notOk(db.isConnected);
    t.same(db.network.clientToSend, {});
    const note = { text: "as written" };
    const put = await db.putData("note", note);
    note.text = "changed later";
    await wire.put(p256Author().record("score", 2));
    line.mend();

    await heard.take((v) => v === 2);
    t.match(await db.acked(put), { result: "Verified" });
    t.same((await wire.get("note")).v, { text: "as written" });
    await wire.put(p256Author().record("score", 3));
    await heard.take((v) => v === 3);
  });

  for (const [kind, options] of [
    ["P-256", {}],
    ["Ethereum", { userAdapter: EthereumUser }],
  ]) {
    t.test(`keeps two equal values of one millisecond, from a ${kind} account`, async (t) => {
      const db = await stockApp(t, node, options);
      await db.connected();
      let puts;
      do puts = await Promise.all([1, 2].map((n) => db.putData(`${kind}-${n}`, "same")));
      while (puts[0].data.h !== puts[1].data.h);
      for (const { data } of puts) {
        await until(data.k, async () => (await wire.get(data.k))?.t === data.t);
        t.match(await wire.get(data.k), { v: "same", a: data.a });
      }
    });
  }

  t.test("hears of a refusal", async (t) => {
    const db = await stockApp(t, node);
    const refused = once(db, "refused");
    await db.putData("closed-door", 1);
    t.match(await refused, [{ record: { k: "closed-door" }, result: "AuthorDenied" }]);
  });

  t.test("writes to all its peers, and to one that was away", async (t) => {
    const other = await startNode(t);
    const line = await startProxy(t, other);
    line.cut();
    const db = await stockApp(t, [node, line]);
    await db.acked(await db.putData("both", 1));
    line.mend();
    const there = await connect(t, other);
    t.match(await until("the record", () => there.get("both")), { v: 1 });
  });

  t.test("delivers its last write before it closes", async (t) => {
    const db = await stockApp(t, node);
    await db.connected();
    await db.putData("last", "word");
    await db.close();
    t.match(await wire.get("last"), { v: "word" });
    t.notOk(db.isConnected);
  });

  t.test("does not remember every message for ever", async (t) => {
    const db = await stockApp(t, node);
    await db.connected();
    for (let n = 0; n < 2500; n++) {
      db.network.sendToAll({ type: "query", key: "none", id: `q${n}`, to: [] });
    }
    await db.acked({ id: "q2499" });
    t.ok(db.processedIds.queryAck.length <= 2000);
  });

  t.test("may be of version 2.6.2", async (t) => {
    const db = await stockApp(t, node, {}, createRequire(import.meta.url)("tool-db-2.6.2"));
    await db.connected();
    t.match(await db.acked(await db.putData("older", 1)), { result: "Verified" });
    t.equal(await db.getData("older", false, 20_000), 1);
    await db.close();
    t.same(db.network.clientToSend, {});
  });

  t.test("cannot be a server", async (t) => {
    await t.rejects(stockApp(t, node, { server: true }), /run tooldb-node/);
  });
});
