import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { cli, freePort, startNode, tempDir, tempFile } from "#support/daemon.js";
import { filesOf } from "#support/repos.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;
const old = JSON.parse(readFileSync(new URL("../fixtures/old-peer-ids.json", import.meta.url)));
const id = async (repo, ...args) => (await cli(["id", "--repo", repo, ...args])).stdout;

for (const [type, { json, cid, hex }] of Object.entries(old.keys)) {
  t.test(`a bootstrap peer keeps its ${type} id, and proves it to a libp2p peer`, async (t) => {
    const repo = tempDir();
    const file = tempFile("peer-id.json", JSON.stringify(json));
    t.match(await cli(["init", "--key", file, "--repo", repo]), { code: 0, stdout: json.id });
    t.hasStrict(JSON.parse(await id(repo, "--json")), { peerId: json.id, cid, hex });
    const node = await startNode(t, { repo });
    t.ok(node.tcp.endsWith(`/p2p/${json.id}`));
    t.equal((await connect(t, node, { transport: "libp2p-tcp" })).pong.type, "pong");
  });
}

t.test("init makes a private repo with a key of the chosen type, and only once", async (t) => {
  const repo = join(tempDir(), "new");
  t.match(await cli(["init", "--type", "secp256k1", "--repo", repo]), {
    code: 0,
    stdout: /Peer id {2}16Uiu2\w+\nAccount {2}[\w-]{86}\n/,
    stderr: /The passphrase is in/,
  });
  t.equal(statSync(repo).mode & 0o777, 0o700);
  const before = filesOf(repo);
  t.match(await cli(["init", "--repo", repo]), { code: 1, stderr: /is a repo already/ });
  t.strictSame(filesOf(repo), before);
});

t.test("a bad key file or a short passphrase makes no repo", async (t) => {
  const repo = join(tempDir(), "new");
  for (const [args, env, stderr] of [
    [["--key", tempFile("key", "nonsense")], {}, /no sound private key/],
    [["--key", tempFile("key", Buffer.alloc(70_000))], {}, /too large for a key/],
    [["--key", tempFile("key", old.keys.rsa.pem)], {}, /Set TOOLDB_KEY_PASSPHRASE/],
    [[], { TOOLDB_PASSPHRASE: "short" }, /too short/],
  ]) {
    t.match(await cli(["init", "--repo", repo, ...args], { env }), { code: 1, stderr });
  }
  t.notOk(existsSync(repo));
  t.match(await cli(["id", "--repo", repo]), { code: 1, stderr: /There is no repo/ });
});

t.test("id says the same of a stopped node as of a running one", async (t) => {
  const config = { host: "127.0.0.1", port: await freePort(), p2pPort: await freePort() };
  const node = await startNode(t, { ...config, config });
  const running = JSON.parse(await id(node.repo, "--format", "json"));
  t.hasStrict(running, { peerId: node.peerId, addresses: node.ready.addresses });
  for (const [format, field] of Object.entries({ base58: "peerId", cid: "cid", hex: "hex" })) {
    t.equal(await id(node.repo, "--format", format), `${running[field]}\n`);
  }
  await node.stop();
  const stopped = JSON.parse(await id(node.repo, "--json", "--config", node.configFile));
  for (const { addresses } of [running, stopped]) addresses.sort();
  t.strictSame(stopped, running);

  const announced = tempFile("config.toml", 'announce = ["/dns4/example.org/tcp/443/tls/ws"]');
  t.match(
    await id(node.repo, "--config", announced),
    `Multiaddrs  /dns4/example.org/tcp/443/tls/ws/p2p/${node.peerId}\n`,
  );
});
