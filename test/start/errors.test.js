import { once } from "node:events";
import { chmodSync, readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { failsToStart } from "#support/start.js";
import t from "tap";

t.jobs = 3;

t.test("a busy port is named, with the flag that chooses another", async (t) => {
  const holder = createServer().listen(0, "127.0.0.1");
  t.teardown(() => holder.close());
  await once(holder, "listening");
  const { port } = holder.address();
  const repo = tempDir();
  for (const flag of ["--port", "--p2p-port"]) {
    const line = new RegExp(`Port ${port} is already in use.* ${flag}\\.`);
    await failsToStart(t, { repo, args: [flag, port] }, line);
  }
});

t.test("a locked repo is refused, until SIGKILL frees it", async (t) => {
  const node = await startNode(t);
  await failsToStart(t, { repo: node.repo }, /is locked by another tooldb-node\. Stop that one/);
  t.equal((await fetch(`${node.http}/healthz`)).status, 200);
  await node.stop("SIGKILL");
  t.equal((await node.restart()).peerId, node.peerId);
});

t.test("a repo of another version is refused and left as it is", async (t) => {
  for (const [file, content, line] of [
    ["version", "99\n", /has version 99, and this release needs version 2\. Upgrade/],
    ["CURRENT", "MANIFEST-000001\n", /has version 0, .*migrate/],
    ["version", "one", /holds no version number\. Restore/],
    ["holiday.jpg", "", /is not a repo\. Choose an empty folder/],
  ]) {
    const repo = tempDir();
    writeFileSync(join(repo, file), content);
    await failsToStart(t, { repo }, line);
    t.strictSame(readdirSync(repo), [file]);
  }
});

t.test("a repo that cannot be written is named, with a remedy", async (t) => {
  const file = tempFile("file", "");
  for (const repo of [file, join(file, "below")]) {
    await failsToStart(t, { repo }, new RegExp(`Cannot use the repo ${repo} .*choose another`));
  }
  if (process.getuid() === 0) return;
  const repo = tempDir();
  chmodSync(repo, 0o500);
  await failsToStart(t, { repo }, /Cannot use the repo .*EACCES.*this user can write/);
});

t.test("a bad setting stops the start before a repo is made", async (t) => {
  const repo = tempDir();
  const missing = join(tempDir(), "absent.toml");
  await failsToStart(t, { repo, args: ["--pow", "lots"] }, /--pow must be a whole number/);
  await failsToStart(t, { repo, args: ["--config", missing] }, /absent\.toml: it does not exist/);
  await failsToStart(t, { repo, env: { TOOLDB_TOPCI: "x" } }, /Did you mean TOOLDB_TOPIC\?/);
  t.strictSame(readdirSync(repo), []);
});

t.test("a misspelt flag is named", async (t) => {
  t.match(await cli(["start", "--prot", 1]), { code: 1, stderr: /'--prot'.*Did you mean --port/s });
});
