import { cpSync, existsSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { fromLines, makeRepo } from "#support/repos.js";
import { onTerminal } from "#support/terminal.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 2;

const ann = p256Author();
const repoWith = (key, options) => makeRepo((put) => put(ann.record(key, 1)), options);
const keysIn = async (repo) =>
  fromLines((await cli(["export", "--repo", repo])).stdout).map(({ k }) => k);

const backup = join(tempDir(), "backup");
await cli(["backup", backup, "--repo", await repoWith("saved")]);

function altered(alter, source = backup) {
  const copy = tempDir();
  cpSync(source, copy, { recursive: true });
  alter((path) => join(copy, path));
  return copy;
}

t.test("restore waits for the node to stop, and keeps the old repo", async (t) => {
  const node = await startNode(t, { repo: await repoWith("later") });
  const restore = () => cli(["restore", backup, "--repo", node.repo]);
  t.match(await restore(), { code: 1, stderr: /is running on .* Stop it first/ });

  await node.stop();
  const { stdout } = await restore();
  const [, aside] = /^Verified and restored 1 record .*\nThe old repo is in (\S+)\. /.exec(stdout);
  t.same(await keysIn(aside), ["later"]);
  const restored = await node.restart();
  const client = await connect(t, restored);
  t.same([(await client.get("saved")).v, await client.get("later")], [1, null]);
  t.not(restored.peerId, node.peerId, "the keys are the backup's");
});

t.test("it restores to a new folder and over a wreck, but not among other files", async (t) => {
  const wreck = altered((at) => rmSync(at("version")));
  for (const repo of [join(tempDir(), "new"), wreck]) {
    t.has(await cli(["restore", backup, "--repo", repo]), { code: 0 });
    t.same(await keysIn(repo), ["saved"]);
  }
  const other = tempDir();
  writeFileSync(join(other, "notes"), "");
  t.match(await cli(["restore", backup, "--repo", other]), { code: 1, stderr: /is not a repo/ });
  t.same(readdirSync(other), ["notes"]);
});

t.test("a backup that is not sound changes nothing", async (t) => {
  const repo = await repoWith("kept");
  const before = readdirSync(repo);
  const faults = [
    [altered((at) => rmSync(at("keys"), { recursive: true })), /key file .* is missing/],
    [altered((at) => writeFileSync(at("keys/pkcs8/self.data"), "x")), /self\.data .* damaged/],
    [altered((at) => writeFileSync(at("passphrase"), "another")), /Wrong passphrase/],
    [altered((at) => rmSync(at("records"), { recursive: true })), /Nothing was restored/],
    [altered((at) => symlinkSync(repo, at("keys/link"))), /holds a link/],
    [tempDir(), /There is no backup at/],
    [repo, /is the repo itself/],
  ];
  for (const [folder, stderr] of faults) {
    t.match(await cli(["restore", folder, "--repo", repo]), { code: 1, stderr });
  }
  t.same(readdirSync(repo), before);
});

t.test("verify notices lost keys, even without the passphrase", async (t) => {
  const repo = await repoWith("a", { passphrase: "twenty characters, and more" });
  t.match(await cli(["verify", "--repo", repo]), { code: 0, stdout: /Set TOOLDB_PASSPHRASE_FILE/ });
  const lost = altered((at) => rmSync(at("keys/pkcs8/account.data")), repo);
  t.match(await cli(["verify", "--repo", lost]), { code: 1, stderr: /account\.data is missing/ });
});

t.test("import says when it makes a repo, and on a terminal asks first", async (t) => {
  const repo = join(tempDir(), "mistyped");
  const args = ["import", "/dev/null", "--repo", repo];
  t.match((await onTerminal(args, "n")).shown, /Make a new one\?.*Nothing was imported/s);
  t.notOk(existsSync(repo));
  t.match(await cli(args), { code: 0, stdout: `no repo at ${repo}, so a new one was made.` });
  t.match(await cli(args), { code: 0, stdout: /refused\.\n$/ });
});
