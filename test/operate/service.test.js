import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { join } from "node:path";
import { UNITS } from "#src/cli/service/layout.js";
import { withSettings } from "#src/cli/service/texts.js";
import { BIN, cli, freePort, tempDir } from "#support/daemon.js";
import { makeMachine, needsMachine } from "#support/machine.js";
import { needs } from "#support/programs.js";
import { parse } from "smol-toml";
import t from "tap";

t.jobs = 2;

const CONFIG = "/etc/tooldb-node/config.toml";
const PASSPHRASE = "/etc/tooldb-node/passphrase";
const asRoot = process.getuid() === 0 ? needs("systemd-analyze") : { skip: "it takes root" };

t.test("a dry run shows every file but the secret, and makes none", async (t) => {
  const root = tempDir();
  const install = (...args) => cli(["service", "install", "--root", root, "--dry-run", ...args]);
  const { stdout } = await install("--domain", "db.example.test", "--tracker", "ws://a.test");
  for (const part of [
    ...UNITS,
    "sysusers",
    "trackers = [",
    'domain = "db.example.test"',
    "(32 random bytes)",
  ]) {
    t.match(stdout, part);
  }
  t.match((await install("--dialect", "nostr")).stdout, 'dialect = "nostr"');
  t.match(await install("--domain", "wss://a"), { code: 1, stderr: /must be a DNS name/ });
  t.same(readdirSync(root), []);
});

t.test("an install into a folder has sound units and private secrets", asRoot, async (t) => {
  const root = tempDir();
  const args = ["service", "install", "--root", root, "--domain", "db.example.test"];
  t.has(await cli(args), { code: 0, stderr: "" });
  const text = (path) => readFileSync(join(root, path), "utf8");
  t.same(parse(text(CONFIG)), { domain: "db.example.test", adminPort: 8081 });
  const [, uid, gid] = /^tooldb:x:(\d+):(\d+):/m.exec(text("/etc/passwd")).map(Number);
  t.has(statSync(join(root, PASSPHRASE)), { uid: 0, gid, mode: 0o100640 });
  t.has(statSync(join(root, "/var/lib/tooldb-node")), { uid, gid, mode: 0o40700 });

  const units = join(root, "/etc/systemd/system");
  t.match(text(`/etc/systemd/system/${UNITS[0]}`), `ExecStart=${process.execPath} ${BIN} start`);
  t.ok(readlinkSync(join(units, "timers.target.wants/tooldb-node-backup.timer")));
  const verified = spawnSync("systemd-analyze", ["verify", ...UNITS], { cwd: units });
  t.equal(verified.status, 0);
  t.notMatch(String(verified.stderr), "tooldb");
});

t.test("from install to uninstall, with root's commands between", needsMachine(), async (t) => {
  const byHand = "[Service]\nExecStart=tooldb-node start\n";
  const machine = makeMachine(t, {
    [CONFIG]: '# mine\nhost = "127.0.0.1"\np2pPort = 0\nthreads = 0\n',
    "/etc/systemd/system/tooldb-node.service": byHand,
  });
  const succeeds = async (line) => {
    const { code, stdout, stderr } = await machine.sh(line);
    t.equal(code, 0, line, { stderr });
    return stdout;
  };
  const port = await freePort();
  t.match(await succeeds(`tooldb-node service install --port ${port}`), `ws://127.0.0.1:${port}`);
  t.equal(machine.read("/etc/systemd/system/tooldb-node.service.old"), byHand);
  const before = [PASSPHRASE, CONFIG, "/run/pid"].map(machine.read);
  t.notMatch(await succeeds("tooldb-node service install"), "Write");
  t.same([PASSPHRASE, CONFIG, "/run/pid"].map(machine.read), before, "twice changes nothing");

  const { peerId } = JSON.parse(await succeeds("tooldb-node status --json"));
  await succeeds(`umask 77
    tooldb-node put a 1
    tooldb-node export > all.jsonl
    tooldb-node backup /var/elsewhere/one
    cp -r /var/elsewhere/one copy
    systemctl stop
    tooldb-node import all.jsonl
    tooldb-node restore copy`);
  t.match((await machine.sh("tooldb-node backup here")).stderr, "tooldb cannot reach /root/here");
  t.equal(await succeeds("find /var/lib/tooldb-node /var/elsewhere/one ! -user tooldb"), "");
  await succeeds("tooldb-node init --repo own");
  t.equal(statSync(machine.at("/root/own/version")).uid, 0, "another repo stays root's");

  await succeeds("tooldb-node service uninstall");
  const left = await succeeds("find /etc/systemd/system ! -type d");
  t.equal(left, "/etc/systemd/system/tooldb-node.service.old\n");
  const again = await succeeds("tooldb-node service install >&2; tooldb-node status --json");
  t.has(JSON.parse(again), { peerId, store: { keys: 1 } }, "the data has stayed");
});

t.test("a file that the unit hides is named, for the service alone", needsMachine(), async (t) => {
  const machine = makeMachine(t, {
    [CONFIG]: 'host = "127.0.0.1"\nport = 0\np2pPort = 0\nplugins = ["/var/tmp/a.mjs", "b.mjs"]\n',
    "/var/tmp/a.mjs": "export default () => {}",
    "/etc/tooldb-node/b.mjs": "export default () => {}",
  });
  await machine.sh("tooldb-node service install");
  const hidden = async (command) => {
    const { stdout } = await machine.sh(`tooldb-node ${command}`);
    return stdout.match(/(?<=unit hides )\S+/g);
  };
  t.same(await hidden("config check"), ["/var/tmp/a.mjs"]);
  t.same(await hidden("doctor"), ["/var/tmp/a.mjs"]);
  t.same(await hidden(`config check --config ${CONFIG} --repo own`), null);
});

t.test("an install fails if the node does not start", needsMachine(), async (t) => {
  const machine = makeMachine(t, {
    [CONFIG]: 'host = "127.0.0.1"\np2pPort = 0\nplugins = ["missing.mjs"]\n',
  });
  t.match(await machine.sh("tooldb-node service install --port 0"), {
    code: 1,
    stdout: /Run systemctl restart .*\n$/,
    stderr: "That failed",
  });
});

t.test("a flag changes its own line of the config, and nothing else", async (t) => {
  const toml = '# top\ntopic = "a" # why\nbootstrap = [\n  "x",\n]\n\n[limits]\nstreams = 2\n';
  const edited = withSettings(toml, { topic: "$& b", port: 1, bootstrap: ["y"] });
  t.match(edited, /^# top\nport = 1\ntopic = "\$& b" # why\nbootstrap = \[ ?"y" ?]\n\n\[limits]/);
  t.throws(() => withSettings('"topic" = "a"', { topic: "b" }), /Do it by hand: topic = "b"/);
});
