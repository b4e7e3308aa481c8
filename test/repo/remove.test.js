import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import {
  bulkRepo,
  copyOf,
  exported,
  importInto,
  refusalsOf,
  richRepo,
  rowsOf,
} from "#support/repos.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;
const rich = await richRepo();
const remove = (root, ...args) => cli(["remove", "--repo", root, ...args]);

const TARGETS = [
  [["doc"], ({ k }) => k === "doc"],
  [["--prefix", "no"], ({ k }) => k === "note"],
  [["--author", rich.bob.address], ({ a }) => a === rich.bob.address],
];

for (const [args, goes] of TARGETS) {
  t.test(`remove ${args[0]} takes only its records, and no import returns them`, async (t) => {
    const root = copyOf(rich.root);
    const before = await exported(root);
    const gone = before.filter(goes);
    const result = await remove(root, ...args);
    t.match(result, { code: 0, stdout: `Removed ${gone.length} record` });
    t.strictSame(
      refusalsOf(await importInto(root, gone, "--trust")),
      gone.map((_, at) => [at + 1, "Removed"]),
    );
    t.strictSame(
      await exported(root),
      before.filter((record) => !goes(record)),
    );
    t.match(await cli(["verify", "--repo", root]), { code: 0 });
  });
}

t.test("a dry run lists the keys and changes nothing", async (t) => {
  const root = copyOf(rich.root);
  const { stdout } = await remove(root, "--author", rich.bob.address, "--dry-run");
  t.equal(stdout, `${rich.bob.privateKey("profile")}\ndoc\nWould remove 2 records of 2 keys.\n`);
  t.strictSame(await rowsOf(root), await rowsOf(rich.root));
});

t.test("a running node drops the records at once, and refuses replays for good", async (t) => {
  const node = await startNode(t);
  const [wire, ann] = [await connect(t, node), p256Author()];
  const [older, name] = [ann.record("==x\x1b[2J", 1), ann.record("==x\x1b[2J", 2)];
  const ahead = ann.record("==ahead", 3, { t: Date.now() + 25_000 });
  await Promise.all([name, ahead].map((record) => wire.put(record)));

  t.match((await remove(node.repo, "--prefix", "==", "--dry-run")).stdout, "==x\\u001b[2J\n");
  t.match(await remove(node.repo, "--prefix", "=="), { stdout: /^Removed 2 records of 2 keys/ });
  t.strictSame(await wire.keys(), []);

  await node.stop("SIGKILL");
  const again = await connect(t, await node.restart());
  for (const record of [older, name, ahead]) t.equal(await again.result(record), "Removed");
  const later = { t: ahead.t + 1 };
  t.equal(await again.result(p256Author().record(name.k, 4, later)), "CantOverwrite");
  t.equal(await again.result(ann.record(name.k, 4, later)), "Verified", "the owner writes anew");
});

t.test("a removal reaches every key of a large prefix", async (t) => {
  const root = await bulkRepo(1500);
  t.match(await remove(root, "--prefix", "bulk/"), { stdout: /^Removed 1,500 records/ });
  t.strictSame(await exported(root), []);
});

t.test("a target that is missing, doubled, empty or no address is refused", async (t) => {
  const root = copyOf(rich.root);
  for (const [args, stderr] of [
    [[], /Give one of/],
    [["doc", "--prefix", "d"], /Give one of/],
    [["--prefix", ""], /prefix is empty/],
    [["k".repeat(2000)], /longer than any key/],
    [["--author", "ann"], /ann is not an address/],
  ]) {
    t.match(await remove(root, ...args), { code: 1, stderr });
  }
  t.strictSame(await rowsOf(root), await rowsOf(rich.root));
  t.match(await remove(tempDir(), "doc"), { code: 1, stderr: /There is no repo/ });
});
