// What is no record, when a balancer spreads clients and operators over the nodes of a database.
import { callHash } from "#src/protocol/calls.js";
import { answer, command, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { signIn } from "#support/console.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { joined, SECRET, startPeer } from "#support/mesh.js";
import { Author, NostrWire, startNostr, TOPIC } from "#support/nostr.js";
import { skip, startPostgres } from "#support/postgres.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const ann = p256Author();

function plugin(db) {
  let runs = 0;
  db.addServerFunction("count", () => ++runs);
}

t.test("a classic group", { skip }, async (t) => {
  const server = await startPostgres(t);
  const store = server.database();
  const start = () => startWatched(t, { config: { store }, plugin, env: SECRET });
  const nodes = await Promise.all([start(), start()]);
  const wires = await Promise.all(nodes.map((node) => connect(t, node)));

  t.test(
    "a broadcast reaches each node once, and the cluster that one of them joined",
    async (t) => {
      const lone = await startPeer(t, [nodes[0]], { env: SECRET });
      await joined(lone, nodes[0]);
      const all = [...wires, await connect(t, lone)];
      const listeners = await Promise.all([...nodes, lone].map((node) => connect(t, node)));
      for (const wire of listeners) await wire.request({ type: "listen", key: "" });
      const send = (wire, key, value) =>
        wire.request({
          type: "broadcast",
          data: ann.record(key, value, { c: "BROADCAST", bound: true }),
        });
      const heard = ({ messages }, key) =>
        messages.all.flatMap(({ data }) => (data?.k === key ? data.v : []));
      for (const [at, wire] of all.entries()) {
        await until("a way to every node", async () => {
          await send(wire, `probe${at}`, 0);
          return listeners.every((listener) => heard(listener, `probe${at}`).length > 0);
        });
      }

      const values = ["short", "\0\n😀".repeat(4000), "twin", "twin"];
      for (const [at, wire] of all.entries()) {
        await Promise.all(values.map((value) => send(wire, `from${at}`, value)));
      }
      for (const listener of listeners) {
        for (const key of ["from0", "from1", "from2"]) {
          await until(key, () => heard(listener, key).length >= values.length);
          t.strictSame(heard(listener, key).sort(), values.toSorted());
        }
      }
      t.strictSame(await wires[0].keys(), []);
      await lone.stop();
    },
  );

  t.test("a signed call is of no use at another node", async (t) => {
    const { challenge } = await wires[0].request({ type: "challenge" });
    const count = { a: ann.address, n: 1 };
    const s = ann.signHash(callHash(challenge, count, "count", []));
    const call = { type: "function", function: "count", args: [], signed: { ...count, s } };
    t.match(await wires[0].request(call), { code: "OK", return: 1 });
    t.match(await wires[0].request(call), { error: { code: "Replayed" } });
    t.match(await wires[1].request(call), { error: { code: "InvalidSignature" } });
  });

  t.test("list and the console show what any node took", async (t) => {
    for (const at of [0, 1]) await wires[at].put(ann.record(`post/${at}`, at));
    const { stdout } = await cli(["list", "post/", "--url", nodes[1].url]);
    t.match(stdout, /^{"k":"post\/0".*\n{"k":"post\/1".*\n$/);
    const call = await signIn(nodes[1]);
    t.match(await call("records", {}), { rows: [{ key: "post/0" }, { key: "post/1" }] });
    t.match(await answer(nodes[0], "top"), { keys: 2, authors: [{ name: ann.address }] });
    t.match(await answer(nodes[0], "top", "--by", "writes"), { total: 1 }, "but for its writes");
  });

  t.test("a ban holds at its own node", async (t) => {
    const eve = p256Author();
    t.match(await cli(["ban", "--repo", nodes[0].repo, "--", eve.address]), { code: 0 });
    t.equal(await wires[0].result(eve.record("spam", 1)), "AuthorDenied");
    t.equal(await wires[1].result(eve.record("spam", 1)), "Verified");
  });

  t.test("the doctor tells of a database that is away, with or without a node", async (t) => {
    const doctor = async (node) =>
      (await command(node, "doctor", "--config", node.configFile)).stdout;
    await nodes[1].stop();
    t.match(await doctor(nodes[0]), /^skip +disk +The records are in PostgreSQL/m);
    t.match(await doctor(nodes[1]), /^ok +disk +The database's schema has version 1/m);
    await server.crash();
    await nodes[0].logs.take(({ msg }) => msg === "cannot write; check the database");
    t.match(await doctor(nodes[0]), /^FAIL +disk .* Check the database/m);
    t.match(await doctor(nodes[1]), /^FAIL +disk +Cannot use the database/m);
  });
});

t.test("another node sweeps once the one that did is killed", { skip }, async (t) => {
  const server = await startPostgres(t);
  const store = server.database();
  const config = { store, rules: [{ prefix: "brief/", ttlSeconds: 2 }] };
  const count = async (rows) => (await server.query(`select from ${rows}`, store)).length;
  const leader = await startNode(t, { config });
  await until("the lead", () => count("tooldb_leases where name = 'lead'"));
  const wire = await connect(t, await startNode(t, { config }));
  await leader.stop("SIGKILL");
  t.equal(await wire.result(ann.record("brief/1", 1)), "Verified");
  await until("the sweep", async () => (await count("tooldb_records")) === 0);
});

t.test("a Nostr group runs a request once, whichever node it comes to", { skip }, async (t) => {
  const store = (await startPostgres(t)).database();
  const [alice, shared] = [new Author(), new Author()];
  async function start(key) {
    const repo = tempDir();
    await cli(["init", "--repo", repo, "--dialect", "nostr", "--topic", TOPIC]);
    const input = key.secret.toString("hex");
    await cli(["key", "import", "nostr", "-", "--force", "--repo", repo], { input });
    return NostrWire.open(t, await startNostr(t, { repo, plugin, config: { store } }));
  }
  const own = new Author();
  const [first, second, third] = await Promise.all([shared, shared, own].map(start));
  const runs = async (wire, request) => JSON.parse((await wire.call(request)).content).return;

  const request = alice.request(shared.pubkey, "count", 0);
  t.equal(await runs(first, request), 1);
  await second.publish(request);
  t.equal(await runs(second, alice.request(shared.pubkey, "count", 1)), 1, "the copy did not run");
  t.equal(
    await runs(first, alice.request(own.pubkey, "count", 2)),
    1,
    "it finds the node it names",
  );
  t.equal(await runs(third, alice.request(own.pubkey, "count", 3)), 2);
});
