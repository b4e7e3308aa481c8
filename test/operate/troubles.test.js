import { answer, command, scrape, startWatched } from "#support/admin.js";
import { freePort, startNode } from "#support/daemon.js";
import { joined, left, SECRET, startPeer } from "#support/mesh.js";
import t from "tap";

t.jobs = 2;

const begins = (node, kind) => node.logs.take(({ trouble }) => trouble === kind);
const said = (node, text) => node.logs.take(({ msg }) => msg === text);
const count = async (node, kind) => (await scrape(node))[`tooldb_troubles{kind="${kind}"}`];
const findings = async (node) => (await command(node, "doctor")).stdout;

t.test("a bootstrap peer that is not reached, and then has another secret and time", async (t) => {
  const port = await freePort();
  const args = ["--bootstrap", `ws://127.0.0.1:${port}`];
  const node = await startWatched(t, { env: SECRET, args });
  await begins(node, "bootstrap");
  t.match((await command(node, "status")).stdout, /peer \S+\/ws has never been reached .*REFUSED/);
  t.equal(await count(node, "bootstrap"), 1);

  const fast = "data:text/javascript,const { now } = Date; Date.now = () => now() + 600000";
  const env = { TOOLDB_CLUSTER_SECRET: "the secret of some other cluster" };
  const other = await startNode(t, { port, env, nodeArgs: ["--import", fast] });
  await Promise.all([begins(node, "cluster_secret"), begins(other, "cluster_secret")]);
  await said(node, "reached a bootstrap peer");
  t.same([await count(node, "bootstrap"), await count(node, "cluster_secret")], [0, 1]);
  t.match((await command(node, "status")).stdout, `${other.peerId} at /ip4/127.0.0.1/tcp/${port}`);
  const found = await findings(node);
  t.match(found, /^FAIL +cluster +The peer .* has another cluster secret/m);
  t.match(found, /^FAIL +clock +It is (59\d|600) s behind 1 peer/m);

  await other.stop();
  await begins(node, "bootstrap");
  t.match((await answer(node, "status")).troubles, [{ message: "cannot be reached any more" }]);
  await answer(node, "peers", "disconnect", args[1]);
  t.same((await answer(node, "status")).troubles, []);
});

t.test("a member is missed, also after a restart, until it is back or retired", async (t) => {
  let node = await startWatched(t, { env: SECRET });
  const [member, guest] = await Promise.all([
    startPeer(t, [node], { env: SECRET, hidden: true }),
    startPeer(t, [node], { hidden: true }),
  ]);
  await Promise.all([joined(node, member), joined(node, guest)]);
  t.match(await findings(node), /^ok +cluster +Linked to 1 member\.\nok +clock/m);
  await Promise.all([guest.stop(), member.stop("SIGKILL"), left(node, guest)]);
  t.match((await begins(node, "member_gone")).msg, member.peerId);
  t.equal(await count(node, "member_gone"), 1, "a peer without the secret is not missed");

  const back = await member.restart();
  await said(node, "a cluster member is back");
  t.equal(await count(node, "member_gone"), 0);

  await node.stop();
  await back.stop();
  t.equal(node.logs.all.filter(({ trouble }) => trouble).length, 1, "its own stop is no trouble");
  node = await node.restart();
  await begins(node, "member_gone");
  t.match((await command(node, "status")).stdout, `peers disconnect ${member.peerId}`);
  await answer(node, "peers", "disconnect", member.peerId);
  t.same((await answer(node, "status")).troubles, []);
});

t.test("peers connect takes a URL, and disconnect holds though the other dials", async (t) => {
  const [node, other] = await Promise.all([startNode(t), startNode(t)]);
  t.has(await answer(node, "peers", "connect", other.url), { peerId: other.peerId });
  await joined(other, node);
  t.match(await command(node, "peers", "disconnect", other.url), { stdout: /^Disconnected ws:/ });
  await node.logs.take(({ reason }) => reason?.includes("or it was disconnected"));
  t.same((await answer(node, "peers")).peers, []);

  t.has(await answer(node, "peers", "connect", other.url), { peerId: other.peerId });
  const unknown = await command(node, "peers", "disconnect", "nobody");
  t.match(unknown, { code: 1, stderr: /knows no peer nobody/ });
});
