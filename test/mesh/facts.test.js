// What a cluster agrees on besides records, with real nodes.
import { join } from "node:path";
import t from "tap";
import { answer, command, scrape, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { putAll, times } from "#support/limits.js";
import { agreement, cable, SECRET, startPeer } from "#support/mesh.js";
import { change } from "#support/repos.js";
import { writeStock } from "#support/stock-server.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const [ann, bob, eve] = times(3, () => p256Author());
const member = { env: SECRET };
const peerOf = async (node) => (await answer(node, "peers")).peers[0];
const inSync = (node) => until("in sync", async () => (await peerOf(node))?.synced, 60_000);
const readiness = async ({ http }) => (await fetch(`${http}/readyz`)).status;

t.jobs = 2;

t.test("a member that joins late, or is restored, decides as the first does", async (t) => {
  const first = await startNode(t, member);
  const wire = await connect(t, first);
  const overwritten = ann.record("note", "old", { t: Date.now() - 1000 });
  const original = ann.record("original", 1);
  const records = [overwritten, ann.record("note", "new"), original, eve.record("spam", 1)];
  await putAll(wire, [...records, bob.record("==bob", 1), eve.record("==eve", 1)]);
  const repo = join(tempDir(), "backup");
  await command(first, "backup", repo);
  t.match(await command(first, "remove", "==bob"), { stdout: /this node only. Add --cluster/ });
  await command(first, "remove", "==bob", "--cluster");
  await command(first, "remove", "spam", "--cluster");
  t.match(await command(first, "remove", "==eve", "--cluster", "--release"), {
    stdout: /Freed 1 frozen key/,
  });

  // It hears of a copy before it hears of the original.
  const alone = await startNode(t, member);
  t.equal(await (await connect(t, alone)).result({ ...original, k: "copy" }), "Verified");
  await command(alone, "peers", "connect", first.tcp);
  await inSync(alone);
  await first.stop();
  const restored = await startPeer(t, [alone], { ...member, repo });
  await inSync(restored);

  const wires = await Promise.all([alone, restored].map((node) => connect(t, node)));
  for (const late of wires) t.same(await late.keys(), ["note", "original"]);
  for (const late of wires) {
    t.equal(await late.result({ ...overwritten, k: "==ann" }), "KeyMismatch");
    t.equal(await late.result(eve.record("==bob", 2)), "CantOverwrite");
    t.equal(await late.result(records[3]), "Removed");
    t.equal(await late.result(bob.record("==eve", "mine now")), "Verified");
  }
});

t.test("a stock server's users keep their names in the cluster that it joins", async (t) => {
  const repo = tempDir();
  const own = ann.record("==ann", "hers");
  await writeStock(repo, [own]);
  const node = await startNode(t, member);
  await (await connect(t, node)).put(eve.record("==ann", "squatted"));
  await cli(["migrate", "--repo", repo]);
  const migrated = await startPeer(t, [node], { ...member, repo });
  t.same(await agreement(t, [node, migrated]), [own]);
});

t.test("limits and verifiers that depend on order hold only where a record enters", async (t) => {
  const source = await startNode(t, member);
  const edits = times(5, (n) => ann.record("doc", [change(ann, `${n}`, n)], { c: "MAP" }));
  await putAll(await connect(t, source), [...edits, ...times(200, (n) => ann.record(`k${n}`, n))]);
  const config = {
    rules: [{ prefix: "", writesPerMinute: 2 }],
    limits: { crdtRecords: 2, authorBytes: 1000 },
  };
  const plugin = (db) => db.addCustomVerification("k1", () => false);
  const args = ["--bootstrap", source.tcp];
  const strict = await startWatched(t, { ...member, config, plugin, args });

  const { differences } = await until("a round", async () => {
    const peer = await peerOf(strict);
    return peer?.differences && peer;
  });
  t.same(differences, { CustomVerificationFailed: 111 });
  t.match(await command(strict, "peers"), { stdout: /differs \(111 CustomVerificationFailed\)/ });
  t.equal(
    (await scrape(strict))['tooldb_mesh_differences{reason="CustomVerificationFailed"}'],
    111,
  );
  await until(
    "the other's view",
    async () => (await peerOf(source)).differences?.NotAtPeer === 111,
  );
  t.equal(await (await connect(t, strict)).result(ann.record("more", 1)), "QuotaExceeded");

  await strict.stop();
  const trusting = await strict.restart({ config: { ...config, mesh: { trustCluster: true } } });
  t.equal((await agreement(t, [source, trusting])).length, 205);
  await inSync(trusting);
});

t.test("a node that is catching up calls no name free", async (t) => {
  const source = await startPeer(t, [], { ...member, hidden: true });
  await (await connect(t, source)).put(ann.record("==ann", "hers"));
  const link = await cable(t, source);
  link.cut();
  const config = { mesh: { catchUpMs: 200_000 } };
  const node = await startPeer(t, [link], { ...member, config, hidden: true });
  const [reader, squatter, other] = await Promise.all(times(3, () => connect(t, node)));
  const asked = [
    reader.request({ type: "get", key: "==ann" }),
    squatter.result(eve.record("==ann", 1)),
  ];
  t.equal(await other.result(eve.record("plain", 1)), "Verified");
  t.same([await readiness(node), (await fetch(`${node.http}/healthz`)).status], [503, 200]);
  link.mend();
  t.match(await Promise.all(asked), [{ data: { v: "hers" } }, "CantOverwrite"]);
  await until("readiness", async () => (await readiness(node)) === 200);

  link.cut();
  await node.stop();
  const impatient = await node.restart({ config: { mesh: { catchUpMs: 500 } } });
  await impatient.logs.take(({ msg }) => /Caught up with no peer/.test(msg));
  t.equal(await readiness(impatient), 200);
});
