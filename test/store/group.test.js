// Three nodes on one database, as their clients see them.
import { p256Author } from "#support/authors.js";
import { cli, startNode } from "#support/daemon.js";
import { agreement, SECRET, startPeer } from "#support/mesh.js";
import { skip, startPostgres } from "#support/postgres.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const ann = p256Author();

function plugin(db) {
  db.addCustomVerification("count", ({ v }, previous = 0) => v === previous + 1);
  let [checked, heard, acted] = [0, 0, 0];
  db.addCustomVerification("order/", () => ++checked > 0);
  db.addKeyListener("order/", async ({ h }) => {
    if (await db.once(`order ${h}`)) acted++;
    heard++;
  });
  db.addServerFunction("tally", () => ({ checked, heard, acted }));
}

t.test("a group", { skip }, async (t) => {
  const primary = await startPostgres(t);
  const url = primary.database();
  const standby = await primary.standby();
  const store = url.replace(primary.host, `${standby.host},${primary.host}`);
  const config = {
    store,
    limits: { authorBytes: 100_000 },
    rules: [{ prefix: "brief/", ttlSeconds: 2 }],
  };
  const nodes = await Promise.all(times(3, () => startNode(t, { config, plugin, env: SECRET })));
  const wires = await Promise.all(nodes.map((node) => connect(t, node)));
  const spread = (records) =>
    Promise.all(records.map((record, at) => wires[at % 3].result(record)));
  const verified = (results) => results.filter((result) => result === "Verified").length;

  t.test("a read at any node sees what another acknowledged", async (t) => {
    for (let value = 0; value < 9; value++) {
      t.equal(await wires[value % 3].result(ann.record("seen", value)), "Verified");
      t.equal((await wires[(value + 1) % 3].get("seen")).v, value);
    }
  });

  t.test("of simultaneous writes that exclude each other, exactly one is taken", async (t) => {
    const signUps = await spread(times(50, () => p256Author().record("==name", 1)));
    t.strictSame(signUps.sort(), [...times(49, () => "CantOverwrite"), "Verified"]);

    const signed = ann.record("original", 1);
    const copies = await spread(times(30, (at) => ({ ...signed, k: `copy${at}` })));
    t.strictSame(copies.sort(), [...times(29, () => "KeyMismatch"), "Verified"]);

    const bob = p256Author();
    t.equal(
      verified(await spread(times(9, (at) => bob.record(`big${at}`, "x".repeat(60_000))))),
      1,
    );
    for (const next of [1, 2, 3]) {
      t.equal(verified(await spread(times(12, () => p256Author().record("count", next)))), 1);
    }
  });

  t.test(
    "a record is checked at one node; a listener runs at all, and can act at one",
    async (t) => {
      await spread(times(12, (at) => ann.record(`order/${at}`, at)));
      const tally = async (wire) =>
        (await wire.request({ type: "function", function: "tally" })).return;
      const tallies = await until("every listener", async () => {
        const all = await Promise.all(wires.map(tally));
        return all.every(({ heard }) => heard === 12) && all;
      });
      t.match(
        tallies,
        times(3, () => ({ checked: 4 })),
      );
      t.equal(tallies[0].acted + tallies[1].acted + tallies[2].acted, 12);
    },
  );

  t.test("a cursor from one node is good at another", async (t) => {
    const reader = (node) => connect(t, node, { ping: { extensions: ["records"] } });
    await wires[0].put(ann.record("news/1", 1));
    const { cursor } = await (await reader(nodes[0])).request({ type: "subscribe", key: "news/" });
    await wires[1].put(ann.record("news/2", 2));
    const page = await (
      await reader(nodes[2])
    ).request({ type: "backlog", key: "news/", since: cursor });
    t.strictSame(
      page.records.map(({ k }) => k),
      ["news/2"],
    );
  });

  t.test("an expired record is swept, and a removal at one node holds at all", async (t) => {
    t.equal(await wires[0].result(ann.record("brief/1", 1)), "Verified");
    const rows = () => primary.query("select from tooldb_records where json like '%brief/1%'", url);
    await until("the sweep", async () => (await rows()).length === 0);

    const record = ann.record("spam", 1);
    await wires[0].put(record);
    t.match(await cli(["remove", "spam", "--repo", nodes[1].repo]), { stdout: /Removed 1 record/ });
    t.equal(await wires[2].result(record), "Removed");
    t.match(await cli(["status", "--repo", nodes[2].repo]), { stdout: /keys, .* in PostgreSQL/ });
  });

  t.test("it is a member of a cluster, with a node that has its own store", async (t) => {
    const lone = await startPeer(t, [nodes[0]], { env: SECRET });
    t.equal(await (await connect(t, lone)).result(ann.record("==from-lmdb", 1)), "Verified");
    await wires[2].put(ann.record("from-postgres", 1));
    const both = (records) => records.filter(({ k }) => k.includes("from-")).length === 2;
    await agreement(t, [lone, nodes[1]], both);
    const inSync = async () => /in sync/.test((await cli(["peers", "--repo", lone.repo])).stdout);
    await until("the words in sync", inSync, 60_000);
  });

  t.test("a failover under load loses no acknowledged put, no push and no client", async (t) => {
    const subscriber = await connect(t, nodes[2]);
    await subscriber.subscribe("load/");
    const [acknowledged, refusals] = [[], new Set()];
    let writing = true;
    const writers = times(12, async (at) => {
      const author = p256Author();
      for (let count = 0; writing && count < 200; count++) {
        const record = author.record(`load/${at}/${count}`, count);
        const { ok, result } = await wires[at % 3].put(record);
        if (ok) acknowledged.push(record.k);
        else
          await (refusals.add(result), until("the node", () => !writing || isReady(nodes[at % 3])));
      }
    });
    await until("some load", () => acknowledged.length > 100);
    await primary.crash();

    await until(
      "every node to say so",
      async () => !(await Promise.all(nodes.map(isReady))).some(Boolean),
    );
    t.equal(await wires[0].result(ann.record("meanwhile", 1)), "StorageFailed");
    t.match(await wires[0].request({ type: "query", key: "" }), {
      type: "error",
      result: "StorageFailed",
    });
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "get", params: { key: "seen" } });
    const headers = { "content-type": "application/json" };
    const reply = await fetch(`${nodes[0].http}/rpc`, { method: "POST", headers, body });
    t.match(await reply.json(), { error: { data: { result: "StorageFailed" } } });

    await standby.query("select pg_promote()");
    const before = acknowledged.length;
    await until("more puts", () => acknowledged.length > before + 100);
    writing = false;
    await Promise.all(writers);
    await until("every node", async () => (await Promise.all(nodes.map(isReady))).every(Boolean));

    const held = await wires[0].keys("load/");
    t.strictSame(
      acknowledged.filter((key) => !held.includes(key)),
      [],
    );
    t.strictSame([...refusals], ["StorageFailed"]);
    const pushed = () => subscriber.messages.all.flatMap(({ data }) => data?.k ?? []);
    await until("the pushes", () => pushed().length >= held.length);
    t.strictSame(pushed().sort(), held.sort());
    t.match(await cli(["verify", "--store", store]), { code: 0, stdout: /no problems/ });
    t.strictSame(
      nodes.flatMap(({ logs }) => logs.all.filter(({ msg }) => /fault|uncaught/.test(msg))),
      [],
    );
  });
});

async function isReady(node) {
  return (await fetch(`${node.http}/readyz`)).status === 200;
}
