import t from "tap";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { cli, startNode } from "#support/daemon.js";
import { agreement, joined, SECRET, startPeer } from "#support/mesh.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const refusal = (node, result) => node.logs.take((line) => line.result === result);

t.jobs = 2;

t.test("what was removed does not come back from a peer that keeps it", async (t) => {
  const keeper = await startNode(t);
  const writer = await connect(t, keeper);
  await writer.put(ann.record("spam", 1));
  const node = await startPeer(t, [keeper]);
  await agreement(t, [keeper, node]);

  t.match(await cli(["remove", "spam", "--repo", node.repo]), { code: 0 });
  await writer.put(ann.record("ham", 1));
  await refusal(node, "Removed");
  const reader = await connect(t, node);
  await reader.subscribe("ham");
  await reader.pushed("ham");
  t.same(await reader.keys(), ["ham"]);
  t.same(await writer.keys(), ["ham", "spam"]);
});

t.test("a vouched document crosses the cluster, and no further", async (t) => {
  const change = (k) => ({ t: "SET", k, v: 1, a: ann.address, i: 0 });
  const merged = { ...ann.record("doc", [change("a")], { c: "MAP" }), v: ["a", "b"].map(change) };
  const first = await startNode(t, { env: SECRET });
  const input = JSON.stringify({ ...merged, vouched: true });
  t.match(await cli(["import", "-", "--trust", "--repo", first.repo], { input }), { code: 0 });

  const member = await startPeer(t, [first], { env: SECRET });
  t.same(await agreement(t, [first, member]), [merged]);

  const stranger = await startPeer(t, [first]);
  await joined(stranger, first);
  await refusal(stranger, "InvalidHashNonce");
  t.same(await (await connect(t, stranger)).keys(), []);
  t.equal((await answer(stranger, "status")).mesh.forgeries, 0);
});
