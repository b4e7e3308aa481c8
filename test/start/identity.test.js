import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startNode, tempDir, tempFile } from "#support/daemon.js";
import { failsToStart } from "#support/start.js";
import t from "tap";

const PASSPHRASE = "a passphrase of some length, with ümlauts";

const warnings = (node) => node.logs.all.filter(({ level }) => level === 40).map(({ msg }) => msg);

async function identityOf(node) {
  const { peerId, account } = await (await fetch(`${node.http}/info`)).json();
  return { peerId, account };
}

/** The content of every file under a folder, by its path. */
function contents(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  const files = paths.filter((path) => statSync(path).isFile());
  return new Map(files.map((path) => [path, readFileSync(path, "latin1")]));
}

t.jobs = 3;

t.test("without a passphrase, one is made, and each start warns until it is moved", async (t) => {
  const first = await startNode(t);
  const identity = await identityOf(first);
  const file = join(first.repo, "passphrase");
  const warning = new RegExp(`Move ${file} out of the repo, and set TOOLDB_PASSPHRASE_FILE`);
  t.equal(statSync(file).mode & 0o777, 0o600);
  t.match(warnings(first), [warning]);
  await first.stop();

  const second = await first.restart();
  t.match(warnings(second), [warning]);
  await second.stop();

  const moved = join(tempDir(), "secret");
  renameSync(file, moved);
  await failsToStart(t, { repo: first.repo }, /needs its passphrase\. Set TOOLDB_PASSPHRASE/);
  const third = await first.restart({ env: { TOOLDB_PASSPHRASE_FILE: moved } });
  t.strictSame(warnings(third), []);
  t.strictSame(await identityOf(third), identity);
});

t.test("a repo with a given passphrase", async (t) => {
  const env = { TOOLDB_PASSPHRASE: PASSPHRASE };
  const [node, other] = await Promise.all([startNode(t, { env }), startNode(t, { env })]);
  const { repo } = node;
  const [identity, otherIdentity] = await Promise.all([node, other].map(identityOf));
  await Promise.all([node.stop(), other.stop()]);
  const keys = contents(join(repo, "keys"));

  await t.test("holds it nowhere, and keeps its key files private", async (t) => {
    t.strictSame(warnings(node), []);
    const texts = [...contents(repo).values(), JSON.stringify(node.logs.all)];
    t.notOk(texts.some((text) => text.includes(PASSPHRASE.slice(0, 20))));
    for (const path of keys.keys()) t.equal(statSync(path).mode & 0o077, 0);
  });

  await t.test("shares neither keys nor salt with another repo", async (t) => {
    const salt = (folder) => /"salt":"(.+?)"/.exec([...contents(folder).values()].join())[1];
    t.not(identity.peerId, otherIdentity.peerId);
    t.not(identity.account, otherIdentity.account);
    t.not(salt(join(repo, "keys")), salt(join(other.repo, "keys")));
  });

  await t.test("says that a passphrase is wrong, and changes nothing", async (t) => {
    const lasting = () => [...contents(repo)].filter(([path]) => !path.endsWith("lock.mdb"));
    const before = JSON.stringify(lasting());
    for (const wrong of [`${PASSPHRASE}!`, "short"]) {
      await failsToStart(t, { repo, env: { TOOLDB_PASSPHRASE: wrong } }, /Wrong passphrase/);
    }
    t.ok(JSON.stringify(lasting()) === before);
  });

  await t.test("never makes a new identity for a key that it cannot read", async (t) => {
    const secrets = [...keys].filter(([path]) => path.includes("pkcs8"));
    t.equal(secrets.length, 2);
    for (const [at, [path, content]] of secrets.entries()) {
      if (at === 0) rmSync(path);
      else writeFileSync(path, content.slice(0, 40));
      const damaged = contents(join(repo, "keys"));
      await failsToStart(t, { repo, env }, `The key file ${path} is missing or damaged. Restore`);
      t.strictSame(contents(join(repo, "keys")), damaged);
      writeFileSync(path, content, "latin1");
    }
  });

  await t.test("opens with the same passphrase from a file", async (t) => {
    const file = tempFile("secret", `${PASSPHRASE}\r\n`);
    const again = await startNode(t, { repo, env: { TOOLDB_PASSPHRASE_FILE: file } });
    t.strictSame(await identityOf(again), identity);
  });
});

t.test("a passphrase that cannot be used makes no repo", async (t) => {
  const repo = tempDir();
  const both = { TOOLDB_PASSPHRASE: PASSPHRASE, TOOLDB_PASSPHRASE_FILE: tempFile("a", PASSPHRASE) };
  for (const [env, line] of [
    [{ TOOLDB_PASSPHRASE: "short" }, /20 characters/],
    [{ TOOLDB_PASSPHRASE_FILE: join(repo, "absent") }, /absent: it does not exist/],
    [{ TOOLDB_PASSPHRASE_FILE: tempFile("empty", "\n") }, /is empty/],
    [both, /both set/],
  ]) {
    await failsToStart(t, { repo, env }, line);
  }
  t.strictSame(readdirSync(repo), []);
});
