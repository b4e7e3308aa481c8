// Unmodified `tool-db` clients against the built CLI, on our adapter and on bare sockets.
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { acknowledged, BareAdapter, stockClient, watch } from "#support/stock.js";
import { until } from "#support/wait.js";
import { connect, TRANSPORTS } from "#support/wire.js";
import t from "tap";

const PATIENCE_MS = 30_000;

function plugin(db) {
  db.addServerFunction("sum", ([a, b]) => a + b);
  db.addServerFunction("fail", () => Promise.reject(new RangeError("too far")));
  db.addServerFunction("announce", (text) => db.putData("notice", text).then(() => true));
}

for (const [name, options] of [
  ["on our adapter", { pow: 0 }],
  ["on bare sockets, with proof of work", { pow: 1, networkAdapter: BareAdapter }],
]) {
  t.test(`stock clients ${name}`, async (t) => {
    const { pow } = options;
    const node = await startNode(t, { plugin, args: ["--pow", pow] });
    const open = () => stockClient(t, node, { triggerDebouce: 0, ...options });
    const [ann, bob] = await Promise.all([open(), open()]);
    const put = async (db, ...args) => (await acknowledged(db, db.putData(...args))).result;

    await t.test("sign up on one client, and sign in on another", async (t) => {
      const signUp = await ann.signUp("ann@example.org", "a password");
      t.match(await acknowledged(ann, signUp), { result: "Verified" });
      const phone = await open();
      await t.rejects(phone.signIn("ann@example.org", "a guess"));
      await phone.signIn("ann@example.org", "a password");
      t.equal(phone.userAccount.getAddress(), signUp.data.a);
      t.equal(await put(phone, "profile", { name: "Ann" }, true), "Verified");
      const profile = await bob.getData(`:${signUp.data.a}.profile`, false, PATIENCE_MS);
      t.strictSame(profile, { name: "Ann" });
    });

    await t.test("cannot sign up under a name that is taken", async (t) => {
      const eve = await open();
      const ack = await acknowledged(eve, eve.signUp("ann@example.org", "another"));
      t.match(ack, { result: "CantOverwrite" });
    });

    await t.test("put, get and query", async (t) => {
      for (const n of [1, 2]) t.equal(await put(ann, `post-${n}`, { n }), "Verified");
      t.strictSame(await bob.getData("post-2", false, PATIENCE_MS), { n: 2 });
      const reader = await open();
      const listed = () => reader.queryKeys("post-", false, 200).then((keys) => keys[0] && keys);
      t.strictSame(await until("the keys", listed), ["post-1", "post-2"]);
    });

    await t.test("get null for a miss, and do not hang", async (t) => {
      t.equal(await bob.getData("missing", false, 200), null);
      t.equal(await bob.getData("k".repeat(5000), false, 200), null);
    });

    await t.test("hear three successive updates", async (t) => {
      const heard = await watch(bob, "score");
      for (const score of [1, 2, 3]) {
        const { data } = await ann.putData("score", score);
        t.equal((await heard.take()).v, score);
        await until("the next millisecond", () => Date.now() > data.t);
      }
    });

    await t.test("are given every record under a prefix", async (t) => {
      const seen = [];
      bob.on("data", ({ k }) => k.startsWith("chat-") && seen.push(k));
      await watch(bob, "chat-");
      await Promise.all([1, 2, 3].map((n) => ann.putData(`chat-${n}`, n)));
      await until("three messages", () => seen.length === 3);
      t.strictSame(seen.toSorted(), ["chat-1", "chat-2", "chat-3"]);
    });

    await t.test("call a server function", async (t) => {
      const call = (name, args) => ann.doFunction(name, args, PATIENCE_MS);
      t.strictSame(await call("sum", [1, 2]), { code: "OK", return: 3 });
      t.strictSame(await call("fail"), { code: "ERR", return: "RangeError: too far" });
      t.strictSame(await call("other"), { code: "NOT_FOUND", return: "Function not found" });
    });

    await t.test("verify the key-bound record of a plugin", async (t) => {
      const heard = await watch(bob, "notice");
      await ann.doFunction("announce", "closed today", PATIENCE_MS);
      t.match(await heard.take(), { v: "closed today", n: /^k/ });
    });

    for (const transport of TRANSPORTS.slice(1)) {
      await t.test(`exchange puts with a js-libp2p peer over ${transport}`, async (t) => {
        const peer = await connect(t, node, { transport });
        await peer.subscribe(`to ${transport}`);
        const heard = await watch(bob, `from ${transport}`);
        const record = p256Author().record(`from ${transport}`, "hello", { pow });
        await peer.put(record);
        t.strictSame(await heard.take(), record);
        const { data } = await bob.putData(`to ${transport}`, "hello to you");
        t.strictSame(await peer.pushed(data.k), data);
      });
    }
  });
}

t.test("SIGKILL in mid-write loses no acknowledged record, nor the peer id", async (t) => {
  const node = await startNode(t);
  const db = await stockClient(t, node, { networkAdapter: BareAdapter });
  const sent = new Map();
  let acks = 0;
  db.on("message", ({ type }) => type === "putAck" && ++acks === 100 && node.stop("SIGKILL"));
  const write = async (writer) => {
    for (let n = 0; n < 2000 && acks < 100; n++) {
      const { id, data } = await db.putData(`key-${writer}-${n}`, { writer, n });
      sent.set(id, data);
    }
  };
  await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map(write));
  t.equal(await node.exited, "SIGKILL");

  const again = await node.restart();
  t.equal(again.peerId, node.peerId);
  const wire = await connect(t, again);
  const promised = db.messages.all.filter(({ ok }) => ok).map(({ id }) => sent.get(id));
  t.ok(promised.length >= 100);
  t.strictSame(await Promise.all(promised.map(({ k }) => wire.get(k))), promised);
});
