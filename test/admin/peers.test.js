import { writeFileSync } from "node:fs";
import { answer, command, scrape, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { freePort, startNode } from "#support/daemon.js";
import { joined, left, SECRET, startPeer } from "#support/mesh.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import { stringify } from "smol-toml";
import t from "tap";

t.jobs = 2;

const ann = p256Author();
const inSync = (node) =>
  until("the two to agree", async () => (await answer(node, "peers")).peers[0]?.synced);

t.test("peers connect joins a node, and every view then shows it", async (t) => {
  const [node, other] = await Promise.all([
    startWatched(t, { env: SECRET }),
    startNode(t, { env: SECRET }),
  ]);
  const writer = await connect(t, other);
  await writer.put(ann.record("before", 1));
  t.match((await command(node, "peers")).stdout, "No other node is linked.");
  t.has(await scrape(node), { 'tooldb_peers{state="synced"}': 0, tooldb_sync_rounds_total: 0 });

  t.has(await command(node, "peers", "connect", other.tcp), {
    code: 0,
    stdout: `Joined ${other.peerId}.\n`,
  });
  await inSync(node);
  t.has(await answer(node, "peers"), {
    peers: [{ peerId: other.peerId, direction: "outbound", cluster: true }],
  });
  const line = `${other.peerId}  /ip4/127.0.0.1/tcp/${other.p2pPort}  outbound, cluster .* in sync`;
  t.match((await command(node, "peers")).stdout, new RegExp(line));
  t.match((await command(node, "status")).stdout, /1 linked, 1 in sync; 1 record came from peers/);

  const metrics = await scrape(node);
  t.has(metrics, {
    'tooldb_peers{state="synced"}': 1,
    'tooldb_peers{state="syncing"}': 0,
    'tooldb_mesh_received_records_total{via="sync"}': 1,
    tooldb_mesh_stored_records_total: 1,
    tooldb_mesh_forgeries_total: 0,
  });
  t.ok(metrics.tooldb_sync_rounds_total > 0);
  t.ok(metrics['tooldb_sync_bytes_total{direction="received"}'] > 0);
  t.has(await answer(node, "peers", "connect", other.tcp), { peerId: other.peerId }, "twice");
});

t.test("a ban drops a peer, outlasts a kill, and can be lifted", async (t) => {
  const node = await startNode(t);
  const other = await startPeer(t, [node]);
  await joined(node, other);
  t.same(await answer(node, "peers", "ban", other.peerId), { bans: [other.peerId] });
  await left(node, other);

  await node.stop("SIGKILL");
  const again = await node.restart();
  t.match((await command(again, "peers")).stdout, `\nBanned:\n  ${other.peerId}\n`);
  t.match(await command(again, "peers", "connect", other.tcp), { code: 1, stderr: /is banned/ });
  t.same((await answer(again, "peers")).peers, []);

  t.has(await command(again, "peers", "unban", other.peerId), { code: 0 });
  await joined(again, other);
  t.same((await answer(again, "peers")).bans, []);
});

t.test("the peers commands say what is wrong with their argument", async (t) => {
  const node = await startNode(t);
  const faults = [
    [["connect", "127.0.0.1:4001"], /Cannot join 127\.0\.0\.1:4001: .*Check the address/],
    [["connect", `/ip4/127.0.0.1/tcp/${await freePort()}`], /Cannot join .*ECONNREFUSED/],
    [["connect", node.tcp], /Cannot join .*self/],
    [["ban", "someone"], /someone is no peer id, IP address or range/],
    [["unban", "127.0.0.9"], /127\.0\.0\.9 is not banned/],
    [["bann", "127.0.0.9"], /"peers bann" is no command/],
    [["ban", "127.0.0.8", "127.0.0.9"], /too many arguments/],
  ];
  for (const [args, stderr] of faults) {
    t.match(await command(node, "peers", ...args), { code: 1, stdout: /^$/, stderr });
  }
});

t.test("after a reload, a node asks its peers for what the old rules refused", async (t) => {
  const mesh = { syncIntervalMs: 3_600_000 };
  const other = await startNode(t);
  await (await connect(t, other)).put(ann.record("a", 1));
  const rules = [{ prefix: "", deny: [ann.address] }];
  const node = await startPeer(t, [other], { config: { mesh, rules } });
  await until("a round to end", async () => (await answer(node, "peers")).peers[0]?.differences);
  const reader = await connect(t, node);
  await reader.subscribe("a");
  t.equal(await reader.get("a"), null);

  writeFileSync(node.configFile, stringify({ mesh }));
  await answer(node, "reload");
  t.equal((await reader.pushed("a")).v, 1);
});
