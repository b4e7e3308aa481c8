// Against a build of the release that wrote repo version 1.
import { join } from "node:path";
import t from "tap";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { agreement, SECRET, startPeer } from "#support/mesh.js";
import { buildFirstRelease } from "#support/release.js";
import { atEveryStep, change, copyOf, exported, filesOf } from "#support/repos.js";
import { killedAtStep, richRepo, rowsOf, toLines } from "#support/repos.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const bin = await buildFirstRelease();
const [ann, bob] = [p256Author(), p256Author()];
const edit = (author, ...names) =>
  author.record(
    "doc",
    names.map((name) => change(ann, name, 1)),
    { c: "MAP" },
  );
const verified = async (t, root, options) =>
  t.match(await cli(["verify", "--repo", root], options), { code: 0, stderr: /^$/ });

t.test("a cluster upgrades one node at a time", async (t) => {
  const old = await startNode(t, { bin, env: SECRET });
  const leaving = await startPeer(t, [old], { bin, env: SECRET });
  const there = await connect(t, old);
  for (const record of [ann.record("==ann", 1), edit(ann, "a"), edit(bob, "b")]) {
    await there.put(record);
  }
  await agreement(t, [old, leaving], (all) => all.length === 3);
  await leaving.stop();
  await there.put(ann.record("missed", 1));

  const env = { ...SECRET, TOOLDB_MIGRATE: "true" };
  const fresh = await leaving.restart({ bin: undefined, env });
  const here = await connect(t, fresh);
  // Neither a fact of the cluster nor a record too large for gossip may upset the other.
  await cli(["remove", "nothing", "--cluster", "--repo", fresh.repo]);
  await here.put(bob.record("==bob", "x".repeat(200_000)));
  await Promise.all([here.put(edit(bob, "c")), there.put(edit(ann, "d"))]);
  t.ok(await agreement(t, [old, fresh], (all) => all.length === 7));
  t.equal(await there.result(ann.record("==bob", 1)), "CantOverwrite");
  await until("in sync", async () => (await answer(fresh, "peers")).peers[0]?.synced);
  for (const node of [old, fresh]) t.equal((await answer(node, "status")).mesh.forgeries, 0);
});

t.test("a repo of that release", async (t) => {
  const root = join(tempDir(), "repo");
  const merged = { ...edit(ann, "x"), k: "merged", vouched: true };
  merged.v.push(change(bob, "y", 2));
  const pinned = {
    ...ann.record("doc", [change(ann, "a", 1), change(ann, "b", 1)], { c: "MAP", t: 1.7e12 }),
  };
  const records = [ann.record("==ann", 1), pinned, edit(ann, "a"), edit(bob, "b"), merged];
  const removal = { removal: { scope: "prefix", name: "spam/", until: Date.now() } };
  await cli(["import", "-", "--trust", "--repo", root], {
    bin,
    input: toLines([...records, removal]),
  });
  const migrate = (repo, ...args) => cli(["migrate", "--repo", repo, ...args]);

  await t.test("is left as it is by a dry run, and refused by start", async (t) => {
    const before = filesOf(root);
    t.match(await migrate(root, "--dry-run"), { code: 0, stdout: /Dropped 1 record whose/ });
    t.match(await cli(["start", "--repo", root]), { code: 1, stderr: /tooldb-node migrate/ });
    t.strictSame(filesOf(root), before);
  });

  const whole = copyOf(root);
  await t.test("keeps every change, and its removals stay its own", async (t) => {
    t.match(await migrate(whole), { code: 0 });
    await verified(t, whole);
    const signatures = (list) => list.map(({ s }) => s);
    t.strictSame(
      signatures(await exported(whole)),
      signatures(records.filter((r) => r !== pinned)),
    );
    const { items } = await rowsOf(whole, ["items"]);
    t.strictSame(items.map((row) => row[0]).join(""), "00001", "four records and a claim");
  });

  await t.test("is migrated whole after a kill at any step", async (t) => {
    const steps = await atEveryStep(async (step) => {
      const copy = copyOf(root);
      const killed = await killedAtStep(step, ["migrate", "--repo", copy]);
      t.match(await migrate(copy), { code: 0 }, `step ${step}`);
      t.strictSame(await rowsOf(copy), await rowsOf(whole));
      return killed;
    });
    t.equal(steps, 2, "before its one transaction, and after it");
  });
});

t.test("a repo of this release goes back to that one, also after a kill", async (t) => {
  const { root, held } = await richRepo();
  await cli(["remove", "==eve", "--cluster", "--release", "--repo", root]);
  const tables = ["records", "members", "parts", "usage", "owners"];
  const steps = await atEveryStep(async (step) => {
    const copy = copyOf(root);
    const killed = await killedAtStep(step, ["migrate", "--to", "1", "--repo", copy]);
    // Whoever changes their mind now must not get a store that is half way.
    const back = copyOf(copy);
    t.match(await cli(["migrate", "--repo", back]), { code: 0 }, `step ${step}`);
    t.strictSame(await rowsOf(back, tables), await rowsOf(root, tables));
    await verified(t, back);
    if (killed) return true;
    const { stdout } = await cli(["verify", "--repo", copy], { bin });
    t.match(stdout, `Verified ${held.length} records (1 vouched`);
    return false;
  });
  t.equal(steps, 2);
});
