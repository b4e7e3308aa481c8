import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { DEFAULT_LIMITS } from "#src/config/limits.js";
import { p256Author } from "#support/authors.js";
import { spawnCli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { until } from "#support/wait.js";
import { connect, TRANSPORTS } from "#support/wire.js";
import t from "tap";

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url)));
const ann = p256Author();

t.jobs = 3;

t.test("a missing folder becomes a repo, and the node says where it serves", async (t) => {
  const repo = join(tempDir(), "not", "yet thére");
  const node = await startNode(t, { repo, args: ["--topic", "mine", "--pow", 1] });
  t.equal(statSync(repo).mode & 0o777, 0o700);
  t.equal(readFileSync(join(repo, "version"), "utf8"), "2\n");
  t.match(node.ready, { level: 30, time: Number, repo, topic: "mine", peerId: /^12D3KooW/ });
  t.ok(
    node.logs.all.every(({ level }) => level > 0),
    "off a terminal, every line is JSON",
  );

  t.equal((await fetch(`${node.http}/healthz`)).status, 200);
  const info = await (await fetch(`${node.http}/info`)).json();
  t.hasStrict(info, { peerId: node.peerId, topic: "mine", pow: 1, version });
  t.strictSame(info.limits, DEFAULT_LIMITS);
  const addresses = [`${node.p2pPort}`, `${node.port}/ws`].map(
    (end) => `/ip4/127.0.0.1/tcp/${end}/p2p/${node.peerId}`,
  );
  t.strictSame(info.addresses.toSorted(), addresses.sort());
  t.equal((await fetch(`${node.http}/other`)).status, 404);
});

t.test("flags, variables and the file all reach the running node", async (t) => {
  const node = await startNode(t, {
    args: ["--topic", "flag"],
    env: { TOOLDB_TOPIC: "variable", TOOLDB_POW: "2" },
    config: { topic: "file", pow: 3, limits: { keyBytes: 99 } },
  });
  const info = await (await fetch(`${node.http}/info`)).json();
  t.hasStrict(info, { topic: "flag", pow: 2, limits: { keyBytes: 99 } });
});

const hasScript = process.platform === "linux" && existsSync("/usr/bin/script");
const skip = !hasScript && "needs util-linux's script for a terminal";

t.test("on a terminal it prints a summary, and Ctrl-C ends it", { skip }, async (t) => {
  const home = tempDir();
  const quote = `exec script -qec "exec $(printf '%q ' "$@")" /dev/null`;
  const child = spawnCli(["start", "--host", "127.0.0.1", "--port", 0, "--p2p-port", 0], {
    wrapper: ["bash", tempFile("terminal.sh", quote)],
    env: { HOME: home, SHELL: "/bin/bash" },
  });
  let screen = "";
  child.stdout.setEncoding("utf8").on("data", (text) => (screen += text));
  await until("the summary", () => /Repo .*\r\n/.test(screen));
  t.match(screen, `tooldb-node ${version} is running.`);
  t.match(screen, /URL +ws:\/\/127\.0\.0\.1:\d+/);
  t.match(screen, /Peer id +12D3KooW\w+/);
  t.match(screen, /Multiaddrs +\/ip4\/127\.0\.0\.1\/tcp\/\d+/);
  t.match(screen, new RegExp(`Repo +${home}/.tooldb-node`));
  t.notMatch(screen, '{"level"');
  child.stdin.write("\x03");
  t.equal((await once(child, "close"))[0], 0);
});

for (const signal of ["SIGTERM", "SIGINT"]) {
  t.test(`${signal} answers what was read, says goodbye on every door, and exits 0`, async (t) => {
    function plugin(db) {
      const stopping = new Promise((resolve) => {
        for (const name of ["SIGTERM", "SIGINT"]) process.once(name, resolve);
      });
      db.addCustomVerification("", () => stopping.then(() => true));
    }
    const node = await startNode(t, { plugin, config: { limits: { verifierMs: 60_000 } } });
    const wires = await Promise.all(TRANSPORTS.map((transport) => connect(t, node, { transport })));
    const acks = wires.map((wire, at) => wire.result(ann.record(`key-${at}`, at)));
    await Promise.all(wires.map((wire) => wire.request({ type: "ping" })));

    t.equal(await node.stop(signal), 0);
    t.strictSame(await Promise.all(acks), Array(3).fill("Verified"));
    for (const wire of wires) t.ok(await wire.next(({ result }) => result === "ShuttingDown"));
    t.match(await wires[0].closed, { code: 1001 });
  });
}

t.test("no client or plugin that hangs can keep it from stopping", async (t) => {
  function plugin(db) {
    const forever = () => new Promise(() => setInterval(() => {}, 1000));
    db.addCustomVerification("", forever);
    return forever;
  }
  const node = await startNode(t, { plugin, config: { limits: { verifierMs: 3_600_000 } } });
  const wire = await connect(t, node);
  wire.send({ type: "put", data: ann.record("stuck", 1) });
  await wire.request({ type: "ping" });
  wire.socket.pause();
  t.equal(await node.stop(), 0);
});
