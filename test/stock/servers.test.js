// A federation in which stock servers and nodes stand side by side.
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { joined, left, startPeer } from "#support/mesh.js";
import { BareAdapter, stock, stockClient, stockServer, watch } from "#support/stock.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const ann = p256Author();

function storedAt(server, key) {
  return until(`${key} at the stock server`, () =>
    server.store.get(key).then(JSON.parse, () => {}),
  );
}

t.test("pong lists this node and its peers, signed as stock signs them", async (t) => {
  const first = await startNode(t);
  const second = await startPeer(t, [first]);
  await joined(first, second);
  const wire = await connect(t, first);
  const listing = (count) =>
    until(`${count} servers`, async () => {
      const { servers } = await wire.request({ type: "ping" });
      return servers.length === count && servers;
    });
  const servers = await listing(2);
  const db = await stockClient(t, first);

  for (const [at, node] of [first, second].entries()) {
    const { account } = await (await fetch(`${node.http}/info`)).json();
    const { topic, timestamp, host, port, address, sig } = servers[at];
    t.strictSame([topic, host, port, address], [db.options.topic, "127.0.0.1", node.port, account]);
    const h = stock.sha256(`${topic}-${timestamp}-${host}:${port}`);
    t.equal(await db.userAccount.verifySignature({ h, a: address, s: sig }), true);
  }
  await until("the client to learn both", () => db.serverPeers.length === 2);

  await second.stop();
  await left(first, second);
  t.strictSame(await listing(1), [servers[0]]);
});

t.test("a stock server that has dialled a node", async (t) => {
  const node = await startNode(t);
  const server = await stockServer(t, node, { triggerDebouce: 0 });
  const options = { networkAdapter: BareAdapter, triggerDebouce: 0 };
  const [oldClient, newClient] = await Promise.all(
    [server, node].map((peer) => stockClient(t, peer, options)),
  );
  const wire = await connect(t, node);
  const questions = () => server.messages.all.filter(({ type }) => /get$/i.test(type));

  await t.test("gets every new record, and passes it to its subscribers", async (t) => {
    const heard = await watch(oldClient, "news");
    const records = ["news", "==ann", ann.privateKey("bio")].map((key) => ann.record(key, key));
    for (const record of records) await wire.put(record);
    for (const record of records) t.strictSame(await storedAt(server, record.k), record);
    t.equal((await heard.take()).v, "news");
  });

  await t.test("gets the records of the whole mesh", async (t) => {
    const far = await startPeer(t, [node]);
    await (await connect(t, far)).put(ann.record("from afar", 1));
    t.equal((await storedAt(server, "from afar")).v, 1);
  });

  await t.test("gets a CRDT's signed records, and merges them", async (t) => {
    for (const [at, author] of [ann, p256Author()].entries()) {
      const changes = [{ t: "SET", k: `k${at}`, a: author.address, v: at, i: 1 }];
      const record = author.record("doc", changes, { c: "MAP" });
      await wire.put(record);
      await until("the merge", async () => (await storedAt(server, "doc")).h === record.h);
    }
    t.strictSame(new stock.MapCrdt("", (await storedAt(server, "doc")).v).value, { k0: 0, k1: 1 });
  });

  await t.test("sends its clients' records, which reach the node's subscribers", async (t) => {
    const [plain, merged] = [await watch(newClient, "reply"), await watch(newClient, "likes")];
    const { data } = await oldClient.putData("reply", "from the old side");
    t.strictSame(await plain.take(), data);
    const likes = new stock.CounterCrdt(data.a);
    likes.ADD(3);
    await oldClient.putCrdt("likes", likes);
    t.strictSame((await merged.take()).v, likes.getChanges());
  });

  await t.test("is asked when a get misses, and only the first time", async (t) => {
    for (const [type, c] of Object.entries({ get: null, crdtGet: "MAP" })) {
      const record = ann.record(`archived ${type}`, [{ t: "DEL", k: "x", i: 1 }], { c });
      await server.store.put(record.k, JSON.stringify(record));
      const asked = () => questions().filter(({ key }) => key === record.k).length;
      t.strictSame((await wire.request({ type, key: record.k })).data, record);
      t.strictSame(await wire.get(record.k, type), record);
      t.equal(asked(), 1);
    }
  });

  await t.test("lets a user who signed up there long ago sign in at the node", async (t) => {
    const earlier = await stockClient(t, [], options);
    const { data } = await earlier.signUp("old-timer", "a password");
    await server.store.put(data.k, JSON.stringify(data));
    await newClient.signIn("old-timer", "a password");
    t.equal(newClient.userAccount.getAddress(), data.a);
  });

  await t.test("is not believed: a changed record is refused, and the get is a miss", async (t) => {
    const forged = { ...ann.record("forged", "signed"), v: "changed" };
    await server.store.put(forged.k, JSON.stringify(forged));
    const client = await connect(t, node, { ping: { extensions: ["records"] } });
    t.strictSame((await client.request({ type: "get", key: forged.k })).records, []);
    t.ok(await server.messages.take(({ result }) => result === "InvalidHashNonce"));
  });

  await t.test("may ask in turn, and its own miss is not passed on", async (t) => {
    const second = await stockServer(t, node);
    t.equal(await second.getData("news", false, 30_000), "news");
    t.equal(await second.getData("nowhere", false, 200), null);
    await wire.put(ann.record("marker", 1));
    await storedAt(server, "marker");
    t.notOk(questions().some(({ key }) => key === "nowhere"));
  });
});

t.test("a client with extensions waits only for a server that answers", async (t) => {
  const node = await startNode(t);
  const silent = await connect(t, node, { ping: { isServer: true } });
  const client = await connect(t, node, { ping: { extensions: ["records"] } });

  const id = client.send({ type: "get", key: "missing" });
  await client.keys();
  t.match(
    client.messages.all.find((reply) => reply.id === id),
    { records: { length: 0 } },
    "the miss comes before the next reply",
  );
  t.ok(await silent.next(({ type, key }) => type === "get" && key === "missing"));

  const server = await stockServer(t, node);
  const record = ann.record("archived", 1);
  await server.store.put(record.k, JSON.stringify(record));
  await server.messages.take(({ type }) => type === "query");
  await server.doFunction("none", null, 30_000);
  t.strictSame((await client.request({ type: "get", key: record.k })).records, [record]);
});

t.test("with stockServers off, a stock server is a client like any other", async (t) => {
  const node = await startNode(t, { config: { stockServers: false } });
  const server = await stockServer(t, node);
  const wire = await connect(t, node);
  await wire.put(ann.record("news", 1));
  t.equal(await wire.get("missing"), null);
  await server.doFunction("none", null, 30_000);
  t.strictSame(
    server.messages.all.map(({ type }) => type),
    ["pong", "functionReturn"],
  );
});
