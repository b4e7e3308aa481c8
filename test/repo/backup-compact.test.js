import { spawnSync } from "node:child_process";
import { chownSync, existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import {
  atEveryStep,
  bulkRepo,
  copyOf,
  filesOf,
  killAt,
  killedAtStep,
  richRepo,
  rowsOf,
} from "#support/repos.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;
const rich = await richRepo();
const richRows = await rowsOf(rich.root);
const bulk = await bulkRepo(400, 20_000);
const sizeOf = (root) => statSync(join(root, "records/data.mdb")).size;
const sameStore = async (t, a, b) =>
  t.strictSame(await rowsOf(a, ["items"]), await rowsOf(b, ["items"]));

t.test("a backup under load starts as the same node, with all it had acknowledged", async (t) => {
  const node = await startNode(t);
  const [wire, ann] = [await connect(t, node), p256Author()];
  const acknowledged = [];
  const write = async () => {
    const record = ann.record(`key/${String(acknowledged.length).padStart(6, "0")}`, 1);
    await wire.put(record);
    acknowledged.push(record.k);
  };
  while (acknowledged.length < 20) await write();

  const target = join(tempDir(), "nightly", "monday");
  let result;
  void cli(["backup", target, "--repo", node.repo]).then((ended) => (result = ended));
  while (result === undefined) await write();
  t.match(result, { code: 0, stdout: /^Backed up [\d,]+ records/ });
  t.equal(statSync(target).mode & 0o777, 0o700);
  t.match(await cli(["verify", "--repo", target]), { code: 0 });

  const restored = await startNode(t, { repo: target });
  t.equal(restored.peerId, node.peerId);
  const keys = await (await connect(t, restored)).keys();
  t.ok(keys.length >= 20);
  t.strictSame(keys, acknowledged.slice(0, keys.length), "one moment's state, without gaps");
});

t.test("a backup never writes into a folder that holds something", async (t) => {
  const occupied = tempDir();
  writeFileSync(join(occupied, "notes"), "mine");
  for (const target of [occupied, copyOf(rich.root)]) {
    const before = filesOf(target);
    t.match(await cli(["backup", target, "--repo", bulk]), { code: 1, stderr: /is not empty/ });
    t.strictSame(filesOf(target), before);
  }
});

t.test("a killed backup does not pass for a repo, and can be run again", async (t) => {
  const kills = [
    (target, args) => killAt(target, /^keys$/, args),
    (target, args) => killAt(target, /^records$/, args),
    (target, args) => killedAtStep(1, args),
  ];
  for (const kill of kills) {
    const target = tempDir();
    const args = ["backup", target, "--repo", bulk];
    await kill(target, args);
    // A kill that came late finds the backup whole.
    if (!existsSync(join(target, "version"))) {
      t.match(await cli(["import", "-", "--repo", target]), { stderr: /unfinished backup/ });
      t.match(await cli(args), { code: 0 });
    }
    await sameStore(t, target, bulk);
    t.strictSame(filesOf(join(target, "keys")), filesOf(join(bulk, "keys")));
  }
});

t.test("compact gives the space of removed records back", async (t) => {
  const root = copyOf(bulk);
  await cli(["remove", "--prefix", "bulk/1", "--repo", root]);
  const [before, rows] = [sizeOf(root), await rowsOf(root, ["items", "removals", "meta"])];
  t.match(await cli(["compact", "--repo", root]), { code: 0, stdout: /from .* MiB to .* MiB/ });
  t.ok(sizeOf(root) < before * 0.8, "111 of 400 records went");
  t.strictSame(await rowsOf(root, ["items", "removals", "meta"]), rows);
  t.match(await cli(["verify", "--repo", root]), { code: 0 });

  const node = await startNode(t, { repo: root });
  t.equal(await (await connect(t, node)).result(p256Author().record("new", 1)), "Verified");
  t.match(await cli(["compact", "--repo", root]), { code: 1, stderr: /locked/ });
});

t.test("compact loses nothing to a kill at any step", async (t) => {
  const steps = await atEveryStep(async (step) => {
    const root = copyOf(rich.root);
    const killed = await killedAtStep(step, ["compact", "--repo", root]);
    t.strictSame(await rowsOf(root), richRows, `step ${step}`);
    t.match(await cli(["compact", "--repo", root]), { code: 0 });
    t.strictSame(await rowsOf(root), richRows);
    t.strictSame(readdirSync(root), readdirSync(rich.root));
    return killed;
  });
  t.ok(steps >= 3);

  const root = copyOf(bulk);
  await killAt(root, /^records\.next$/, ["compact", "--repo", root]);
  await sameStore(t, root, bulk);
});

t.test("without room for the copy, compact and backup say so and keep the store", async (t) => {
  const root = copyOf(bulk);
  const wrapper = ["sh", "-c", 'ulimit -f 2048; exec "$@"', "sh"];
  for (const args of [["compact"], ["backup", tempDir()]]) {
    const result = await cli([...args, "--repo", root], { wrapper });
    t.match(result, { code: 1, stderr: /error: Cannot use the repo/ });
  }
  t.strictSame(readdirSync(root), readdirSync(bulk));
  await sameStore(t, root, bulk);
});

t.test("root leaves a repo to its owner", { skip: process.getuid() !== 0 }, async (t) => {
  const root = copyOf(rich.root);
  const paths = () => readdirSync(root, { recursive: true }).map((name) => join(root, name));
  for (const path of paths()) chownSync(path, 4321, 4321);
  t.match(await cli(["compact", "--repo", root]), { code: 0 });
  t.match(await cli(["key", "gen", "spare", "--repo", root]), { code: 0 });
  t.strictSame(
    paths().filter((path) => statSync(path).uid !== 4321),
    [],
  );
});

const CONTAINER = ["unshare", "--pid", "--fork", "--kill-child"];
const noContainer = spawnSync(CONTAINER[0], [...CONTAINER.slice(1), "true"]).status !== 0;

t.test("a backup from a second container says what it needs", { skip: noContainer }, async (t) => {
  const { repo } = await startNode(t, { wrapper: CONTAINER });
  const result = await cli(["backup", tempDir(), "--repo", repo], { wrapper: CONTAINER });
  t.match(result, { code: 1, stderr: /--pid container:NAME/ });
});
