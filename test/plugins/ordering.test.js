// What waits for what while a verifier thinks.
import { p256Author } from "#support/authors.js";
import { startPluginHost } from "#support/plugin.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.test("while a verifier thinks", async (t) => {
  const config = { limits: { verifierMs: 120_000 } };
  const { node, run, wire } = await startPluginHost(t, { config });
  const other = await connect(t, node);
  const [ann, bob] = [p256Author(), p256Author()];

  await run((db, _input, shared) => {
    shared.asked = new Map();
    db.addCustomVerification("slow-", ({ v }, previous) => {
      return new Promise((answer) => shared.asked.set(v, { answer, previous }));
    });
  });
  const question = (v) => run((_db, v, { asked }) => asked.get(v), v);
  const asked = (v) => until(`a question about ${v}`, () => question(v));
  const answer = (v, yes) => run((_db, [v, yes], { asked }) => asked.get(v).answer(yes), [v, yes]);

  await t.test("other connections write and read, also under the same prefix", async (t) => {
    const stuck = wire.result(ann.record("slow-a", "stuck"));
    await asked("stuck");
    t.equal(await other.result(ann.record("elsewhere", 1)), "Verified");
    const beside = other.result(ann.record("slow-b", "beside"));
    await asked("beside");
    await answer("beside", true);
    t.equal(await beside, "Verified");
    t.equal(await other.get("slow-a"), null);
    t.equal((await wire.get("elsewhere")).v, 1, "and its own connection still reads");
    await answer("stuck", true);
    t.equal(await stuck, "Verified");
  });

  await t.test("the next put to that key waits, and then sees the outcome", async (t) => {
    const first = wire.result(ann.record("slow-c", "first"));
    await asked("first");
    const second = other.result(bob.record("slow-c", "second"));
    await other.request({ type: "ping" });
    await run((db) => db.putData("a-whole-write-later", 1));
    t.equal(await question("second"), undefined);
    await answer("first", true);
    t.equal((await asked("second")).previous, "first");
    await answer("second", false);
    t.strictSame([await first, await second], ["Verified", "CustomVerificationFailed"]);
  });

  await t.test("its connection's later puts, reads of the key and calls wait", async (t) => {
    const client = await connect(t, node, { ping: false });
    client.send({ type: "put", id: "slow", data: ann.record("slow-d", "ahead") });
    client.send({ type: "put", id: "quick", data: ann.record("behind", 1) });
    client.send({ type: "get", id: "read", key: "slow-d" });
    client.send({ type: "function", id: "call", function: "none" });
    await asked("ahead");
    const pong = await client.request({ type: "ping" });
    t.strictSame(client.messages.all, [pong]);
    t.equal(await other.get("behind"), null);
    await answer("ahead", true);
    await client.next(({ id }) => id === "call");
    t.equal((await client.next(({ id }) => id === "read")).data.v, "ahead");
    t.equal((await other.get("behind")).v, 1);
  });

  await t.test("a client may leave, and its put is still decided", async (t) => {
    const client = await connect(t, node);
    await other.subscribe("slow-e");
    client.send({ type: "put", data: ann.record("slow-e", "orphan") });
    await asked("orphan");
    client.socket.terminate();
    await answer("orphan", true);
    t.equal((await other.pushed("slow-e")).v, "orphan");
  });

  await t.test("one signature still ends up on one key only", async (t) => {
    const record = ann.record("slow-f", "copied");
    const slow = wire.result(record);
    await asked("copied");
    t.equal(await other.result({ ...record, k: "quick-f" }), "Verified");
    await answer("copied", true);
    t.equal(await slow, "KeyMismatch");
  });

  await t.test("it may read its own key, and write others that have verifiers", async (t) => {
    await run((db) => {
      db.addCustomVerification("order-", async ({ k, v }, previous) => {
        await db.putData(`receipt-${k}`, v);
        return (await db.getData(k)) === (previous ?? null);
      });
      db.addCustomVerification("receipt-", async ({ k }, _previous, { source }) => {
        await db.putData(`audit-${k}`, source.kind);
        return true;
      });
    });
    const puts = [1, 2, 3].map((v) => wire.result(ann.record("order-1", v)));
    t.strictSame(await Promise.all(puts), Array(3).fill("Verified"));
    t.equal((await wire.get("receipt-order-1")).v, 3);
    t.equal((await wire.get("audit-receipt-order-1")).v, "plugin");
  });

  await t.test("no update is lost when many connections race for one key", async (t) => {
    await run((db) =>
      db.addCustomVerification("seat", async (_record, previous) => {
        await new Promise(setImmediate);
        return previous === undefined;
      }),
    );
    const rivals = await Promise.all(Array.from({ length: 8 }, () => connect(t, node)));
    const results = await Promise.all(
      rivals.map((rival, at) => rival.result(p256Author().record("seat", at))),
    );
    t.equal(results.filter((result) => result === "Verified").length, 1);
    t.equal((await wire.get("seat")).v, results.indexOf("Verified"));
  });
});
