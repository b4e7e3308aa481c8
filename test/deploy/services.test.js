// The systemd units and the compose file. Neither manager runs here: their commands and settings do.
import { execFile } from "node:child_process";
import { mkdirSync, readdirSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { BIN, freePort, startNode, tempDir } from "#support/daemon.js";
import { agreement } from "#support/mesh.js";
import { needs } from "#support/programs.js";
import { shipped } from "#support/shipped.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";
import { parse } from "yaml";

t.jobs = 3;

const exec = promisify(execFile);
const ann = p256Author();

/** The values of a directive, with systemd's escapes undone. */
function directives(unit, name) {
  const lines = unit.matchAll(new RegExp(`^${name}=(.*)$`, "gm"));
  return [...lines].map(([, value]) => value.replace(/([%$])\1/g, "$1"));
}

const environmentOf = (unit) =>
  Object.fromEntries(directives(unit, "Environment").map((pair) => pair.split("=")));

/** Runs a unit's commands in turn, up to the first that fails. */
async function runCommands(unit, name) {
  const bin = tempDir();
  symlinkSync(BIN, join(bin, "tooldb-node"));
  const PATH = [bin, dirname(process.execPath), process.env.PATH].join(":");
  for (const line of directives(unit, name)) {
    await exec("sh", ["-c", line], { env: { ...environmentOf(unit), PATH } });
  }
}

t.test("systemd finds no fault in the units", needs("systemd-analyze"), async (t) => {
  const folder = tempDir();
  const names = ["tooldb-node.service", "tooldb-node-backup.service", "tooldb-node-backup.timer"];
  for (const name of names) {
    writeFileSync(join(folder, name), shipped(name).replaceAll("=tooldb-node ", `=${BIN} `));
  }
  const { stderr } = await exec("systemd-analyze", ["verify", ...names], { cwd: folder });
  t.notMatch(stderr, "tooldb");
});

t.test("the units' commands reload, back up, and prune only after a backup", async (t) => {
  const [etc, repo, backups] = [tempDir(), tempDir(), tempDir()];
  writeFileSync(join(etc, "config.toml"), shipped("config.toml"));
  writeFileSync(join(etc, "passphrase"), "a passphrase that only this test knows\n");
  const service = shipped("tooldb-node.service", {
    "/etc/tooldb-node": etc,
    "/var/lib/tooldb-node": repo,
  });
  const backUp = (from) => {
    const edits = { "/var/lib/tooldb-node": from, "/var/backups/tooldb-node": backups };
    return runCommands(shipped("tooldb-node-backup.service", edits), "ExecStart");
  };
  const env = environmentOf(service);
  const node = await startNode(t, { repo, env });
  await (await connect(t, node)).put(ann.record("a", 1));

  await runCommands(service, "ExecReload");
  writeFileSync(join(etc, "config.toml"), "pow = -1");
  await t.rejects(runCommands(service, "ExecReload"), { stderr: /The old settings stay/ });
  writeFileSync(join(etc, "config.toml"), "");

  for (const days of [5, 8]) {
    const [folder, time] = [join(backups, `aged-${days}`), Date.now() / 1000 - days * 86_400];
    mkdirSync(folder);
    utimesSync(folder, time, time);
  }
  await t.rejects(backUp(tempDir()));
  t.same(readdirSync(backups).sort(), ["aged-5", "aged-8"]);
  await backUp(repo);
  const [made, ...kept] = readdirSync(backups).sort();
  t.match(made, /^\d{4}-\d\d-\d\dT\d{6}$/);
  t.same(kept, ["aged-5"]);

  const restored = await startNode(t, { repo: join(backups, made), env });
  t.equal(restored.peerId, node.peerId);
  t.equal((await (await connect(t, restored)).get("a")).v, 1);
});

t.test("the compose file's settings make a cluster of three", async (t) => {
  const edits = {
    "${TOOLDB_CLUSTER_SECRET:?set it to a long random text}": "a secret for this test alone",
    "0.0.0.0": "127.0.0.1",
    '"8081"': '"0"',
  };
  const ports = {};
  for (const name of ["node1", "node2", "node3"]) {
    ports[name] = await freePort();
    edits[`/dns4/${name}/tcp/4001`] = `/ip4/127.0.0.1/tcp/${ports[name]}`;
  }
  const { services } = parse(shipped("compose.yaml", edits), { merge: true });
  const nodes = await Promise.all(
    Object.entries(services).map(([name, { environment }]) =>
      startNode(t, { env: environment, p2pPort: ports[name] }),
    ),
  );
  for (const node of nodes) await (await connect(t, node)).put(ann.record(node.peerId, 1));
  await agreement(t, nodes, (records) => records.length === 3);
  const peers = await until("both links", async () => {
    const { peers } = await answer(nodes[0], "peers");
    return peers.length === 2 && peers;
  });
  t.has(peers, [{ cluster: true }, { cluster: true }]);
});
