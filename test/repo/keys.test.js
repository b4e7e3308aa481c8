import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadIdentity } from "#src/repo/identity.js";
import { WrongPassphraseError } from "#src/repo/keychain.js";
import { repoPaths } from "#src/repo/layout.js";
import { BIN, cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { atEveryStep, copyOf, filesOf, killedAtStep, makeRepo } from "#support/repos.js";
import t from "tap";

t.jobs = 3;
const [OLD, NEW] = ["the old passphrase, long enough", "die neue Losung, schön lang 🌍"];
const generated = await makeRepo();
const guarded = await makeRepo(undefined, { passphrase: OLD });

const key = (root, args, options) => cli(["key", ...args, "--repo", root], options);
const list = async (root) => JSON.parse((await key(root, ["list", "--json"])).stdout);

/** The account's address, or undefined if the passphrase is the wrong one. */
const opens = (root, passphrase) =>
  loadIdentity(repoPaths(root), passphrase).then(
    ({ account }) => account.address,
    (error) => (error instanceof WrongPassphraseError ? undefined : Promise.reject(error)),
  );

t.test("keys are made, listed, renamed and removed", async (t) => {
  const root = copyOf(generated);
  const { stdout } = await key(root, ["gen", "spare", "--type", "rsa"]);
  t.match(await key(root, ["rename", "spare", "next"]), { code: 0 });
  t.match(await list(root), [
    { name: "account", type: "p256" },
    { name: "next", type: "rsa", id: stdout.trim() },
    { name: "self", type: "ed25519" },
  ]);
  t.match(await key(root, ["rm", "next"]), { code: 0 });
  t.strictSame(filesOf(join(root, "keys")), filesOf(join(generated, "keys")));
});

t.test("what would lose a key, or is no key's name, changes nothing", async (t) => {
  const root = copyOf(generated);
  for (const [args, stderr] of [
    [["rm", "self"], /peer id.*--force/],
    [["gen", "account"], /account.*--force/],
    [["rename", "self", "other"], /--force/],
    [["rename", "self", "self", "--force"], /the same/],
    [["rename", "self", "account", "--force"], /must be p256/],
    [["gen", "self", "--type", "p256", "--force"], /must be ed25519/],
    [["gen", "../outside"], /cannot be called/],
    [["rm", "../settings"], /There is no key/],
    [["export", "self"], /Set TOOLDB_KEY_PASSPHRASE/],
  ]) {
    t.match(await key(root, args), { code: 1, stdout: /^$/, stderr });
  }
  t.strictSame(filesOf(join(root, "keys")), filesOf(join(generated, "keys")));
});

t.test("encrypted exports carry a node's identity to another repo", async (t) => {
  const node = await startNode(t);
  const env = { TOOLDB_KEY_PASSPHRASE: NEW };
  for (const name of ["self", "account"]) {
    const { stdout: input } = await key(generated, ["export", name], { env });
    const args = ["import", name, "-", "--force"];
    const wrong = await key(node.repo, args, { input, env: { TOOLDB_KEY_PASSPHRASE: OLD } });
    t.match(wrong, { code: 1, stderr: /passphrase is wrong/ });
    t.match(await key(node.repo, args, { input, env }), { code: 0, stderr: /next start/ });
  }
  const keys = await list(generated);
  t.strictSame(await list(node.repo), keys);
  await node.stop();
  t.equal((await node.restart()).peerId, keys[1].id);

  if (!existsSync("/dev/full")) return;
  const wrapper = ["sh", "-c", '"$@" > /dev/full', "sh"];
  t.match(await key(generated, ["export", "self"], { env, wrapper }), {
    code: 1,
    stderr: /ENOSPC/,
  });
});

t.test("a removed or damaged identity is replaced only on the operator's word", async (t) => {
  const repo = copyOf(generated);
  t.match(await key(repo, ["rm", "self", "--force"]), { code: 0, stderr: /will not start/ });
  await t.rejects(startNode(t, { repo }), /self\.data is missing/);
  writeFileSync(join(repo, "keys/pkcs8/account.data"), "");
  t.match(await key(repo, ["gen", "account", "--force"]), { code: 0 });
  const { stdout } = await key(repo, ["gen", "self"]);
  t.equal((await startNode(t, { repo })).peerId, stdout.trim());
});

t.test("passwd checks the old passphrase, and retires a generated one", async (t) => {
  const root = copyOf(generated);
  const wrong = { TOOLDB_PASSPHRASE: OLD, TOOLDB_NEW_PASSPHRASE: NEW };
  t.match(await key(root, ["passwd"], { env: wrong }), { code: 1, stderr: /Wrong passphrase/ });
  const env = { TOOLDB_NEW_PASSPHRASE_FILE: tempFile("new", `\ufeff${NEW}\r\n`) };
  t.match(await key(root, ["passwd"], { env }), { code: 0 });
  t.equal(await opens(root, NEW), await opens(generated));
  t.notOk(existsSync(join(root, "passphrase")));
});

t.test("after a kill at any step of passwd, one passphrase opens every key", async (t) => {
  const address = await opens(generated);
  const before = readFileSync(join(generated, "passphrase"), "utf8").trim();
  const steps = await atEveryStep(async (step) => {
    const root = copyOf(generated);
    const args = ["key", "passwd", "--repo", root];
    const env = { TOOLDB_NEW_PASSPHRASE: NEW };
    const killed = await killedAtStep(step, args, { env });
    const found = [await opens(root, before), await opens(root, NEW)];
    t.strictSame(found.filter(Boolean), [address], `step ${step}`);

    const TOOLDB_PASSPHRASE = found[0] ? before : NEW;
    t.match(await cli(args, { env: { ...env, TOOLDB_PASSPHRASE } }), { code: 0 });
    t.equal(await opens(root, NEW), address);
    t.strictSame(
      readdirSync(root).filter((name) => /^keys\.(old|next)|^pass/.test(name)),
      [],
    );
    return killed;
  });
  t.ok(steps >= 4);
});

const noTerminal = !/util-linux/.test(spawnSync("script", ["--version"]).stdout);

/** Runs a command on a terminal, and types the next answer at each prompt. */
async function onTerminal(args, answers) {
  const command = [process.execPath, BIN, ...args].map((word) => `'${word}'`).join(" ");
  const child = spawn("script", ["-qec", command, "/dev/null"], {
    env: { PATH: process.env.PATH },
  });
  let screen = "";
  child.stdout.setEncoding("utf8").on("data", (text) => {
    screen += text;
    if (screen.endsWith(": ") && answers.length > 0) child.stdin.write(answers.shift());
  });
  const [code] = await once(child, "close");
  return { code, screen };
}

t.test(
  "on a terminal, passphrases are asked for and not shown",
  { skip: noTerminal },
  async (t) => {
    const typed = (...lines) => lines.map((line) => `${line}\r`);
    const root = copyOf(guarded);
    const args = ["key", "passwd", "--repo", root];
    t.match(await onTerminal(args, typed(OLD, NEW, OLD)), { code: 1, screen: /differ/ });
    t.match(await onTerminal(args, ["\x03"]), { code: 1, screen: /No passphrase/ });
    const { code, screen } = await onTerminal(args, typed(OLD, NEW, NEW));
    t.equal(code, 0);
    t.notMatch(screen, /long enough|Losung/);
    t.equal(await opens(root, NEW), await opens(guarded, OLD));

    const fresh = tempDir();
    t.match(await onTerminal(["init", "--repo", fresh], typed(OLD, OLD)), { code: 0 });
    t.ok(await opens(fresh, OLD));
    t.match(await onTerminal(["compact", "--repo", fresh], []), { screen: /Copying \[-{24}\] 0%/ });
  },
);
