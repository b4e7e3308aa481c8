import { once } from "node:events";
import { Bans } from "#src/network/bans.js";
import { answer, command, request, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { signIn } from "#support/console.js";
import { tempFile } from "#support/daemon.js";
import { closedWith } from "#support/limits.js";
import { joined, left, startPeer } from "#support/mesh.js";
import { connectRtc, call as offer, joinSwarm } from "#support/swarm.js";
import { connect, TRANSPORTS } from "#support/wire.js";
import t from "tap";
import { WebSocket } from "ws";

const PROXY = "127.0.0.2";

const node = await startWatched(t, { config: { trustedProxies: [PROXY], webrtcPort: 0 } });
const call = await signIn(node);

t.test("a banned address loses its connections, and gets in at no door", async (t) => {
  const wires = await Promise.all(TRANSPORTS.map((transport) => connect(t, node, { transport })));
  const silent = new WebSocket(node.url);
  await once(silent, "open");
  const silenced = once(silent, "close");
  const other = await connect(t, node, { localAddress: "127.0.0.3" });
  const peer = await startPeer(t, [node]);
  await joined(node, peer);

  t.has(await command(node, "ban", "127.0.0.1"), {
    code: 0,
    stdout: "Banned 127.0.0.1, and closed its connections.\n",
  });
  t.equal(await closedWith(wires[0]), "Banned");
  await Promise.all([...wires.map(({ closed }) => closed), silenced, left(node, peer)]);
  for (const transport of TRANSPORTS) await t.rejects(connect(t, node, { transport }), transport);
  for (const [method, path] of [
    ["POST", "/rpc"],
    ["GET", "/info"],
    ["GET", "/"],
  ]) {
    t.has(await request(node.http + path, { method }), { status: 403 }, path);
  }
  t.has(await command(node, "peers", "connect", peer.tcp), { code: 1 }, "nor is it dialled");
  t.equal(await other.result(p256Author().record("other", 1)), "Verified");

  await answer(node, "unban", "127.0.0.1");
  for (const transport of TRANSPORTS) t.ok((await connect(t, node, { transport })).pong);
  await node.logs.take(
    ({ msg, by, target }) => `${msg} ${target} ${by}` === "console: banned 127.0.0.1 command",
  );
});

t.test("a ban holds for data channels, whichever way their offer came", async (t) => {
  const open = await connectRtc(t, node);
  await call("ban", { target: "127.0.0.1" });
  await open.ended();
  await t.rejects(joinSwarm(t, `${node.url}/announce`), /403/);

  const member = await joinSwarm(t, `${node.url}/announce`, undefined, {
    localAddress: "127.0.0.3",
  });
  const [late, reply] = await offer(t, member);
  late.accept(reply);
  await late.ended();
  t.match(late.messages.all, [{ type: "error", result: "Banned" }]);
  await call("unban", { target: "127.0.0.1" });
});

t.test("behind a trusted proxy, a ban hits the client and no one else", async (t) => {
  const via = (localAddress, hops) => ({ localAddress, headers: { "x-forwarded-for": hops } });
  const statusOf = async (options) => (await request(`${node.http}/info`, options)).status;
  const banned = await connect(t, node, via(PROXY, "203.0.113.7"));
  const spared = await connect(t, node, via(PROXY, "198.51.100.7"));
  for (const target of ["203.0.113.0/24", "127.0.0.4"]) await call("ban", { target });

  t.equal(await closedWith(banned), "Banned");
  await t.rejects(connect(t, node, via(PROXY, "203.0.113.8")), /403/);
  t.equal(await statusOf(via(PROXY, "198.51.100.7, 203.0.113.7")), 403, "a made-up hop is no help");
  t.equal(await statusOf(via("127.0.0.4", "198.51.100.7")), 403, "nor is the header from others");
  t.equal(await statusOf(via(PROXY, "198.51.100.7")), 200);
  t.same(await spared.keys("none"), []);
});

t.test(
  "a banned author's records are fetched from a peer only once the ban is lifted",
  async (t) => {
    const bob = p256Author();
    await call("ban", { target: bob.address });
    const peer = await startPeer(t, [node], { config: { mesh: { syncIntervalMs: 3_600_000 } } });
    await (await connect(t, peer)).put(bob.record("from-afar", 1));
    await node.logs.take(({ key, result }) => key === "from-afar" && result === "AuthorDenied");
    const reader = await connect(t, node);
    await reader.subscribe("from-afar");
    t.equal(await reader.get("from-afar"), null);
    await call("unban", { target: bob.address });
    t.equal((await reader.pushed("from-afar")).v, 1);
  },
);

t.test("a banned author cannot write, through a reload and a kill", async (t) => {
  let ann;
  do ann = p256Author();
  while (!/^-[^hV]/.test(ann.address));
  const resultOf = async (key) => (await connect(t, node)).result(ann.record(key, 1));
  t.equal(await resultOf("before"), "Verified");
  t.has(await answer(node, "ban", ann.address), { kind: "author", target: ann.address });
  await answer(node, "reload");
  t.equal(await resultOf("a"), "AuthorDenied");

  await node.stop("SIGKILL");
  const line = `${JSON.stringify(ann.record("imported", 1))}\n`;
  t.match((await command(node, "import", tempFile("one.ndjson", line))).stderr, "AuthorDenied");
  await node.restart();
  t.equal(await resultOf("a"), "AuthorDenied");
  t.same(
    (await answer(node, "bans")).bans.map(({ target }) => target),
    ["203.0.113.0/24", "127.0.0.4", ann.address],
  );
  await answer(node, "unban", ann.address);
  t.equal(await resultOf("a"), "Verified");
});

t.test("the list has one spelling of each target, a bound, and only what is on disk", async (t) => {
  const storage = { getJson: async () => undefined, putJson: async () => {} };
  const bans = await Bans.load(storage, { bans: 3 });
  const ethereum = `0x${"aB".repeat(20)}`;
  const spellings = [
    "::ffff:192.0.2.1",
    "192.0.2.1",
    "2001:DB8:0::/64",
    "2001:db8::/064",
    ethereum,
  ];
  await Promise.all(spellings.map((text) => bans.add(text, 1)));
  t.same(
    bans.list.map(({ target }) => target),
    ["192.0.2.1", "2001:db8::/64", ethereum.toLowerCase()],
  );
  t.same(["2001:db8::7", "2001:db8:0:1::7", ""].map(bans.hasAddress), [true, false, false]);
  t.ok(bans.hasAuthor(ethereum));

  await t.rejects(bans.add("192.0.2.2", 1), /limit "bans"/);
  await t.rejects(bans.add("192.0.2.0/33", 1), /no author, IP address or range/);
  await t.rejects(bans.delete("192.0.2.2"), /is not banned/);
  storage.putJson = () => Promise.reject(new Error("the disk is full"));
  await t.rejects(bans.delete("192.0.2.1"), /the disk is full/);
  t.ok(bans.hasAddress("192.0.2.1"));
});
