import { once } from "node:events";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { cli, spawnCli, startNode, tempDir } from "#support/daemon.js";
import { bulkRepo } from "#support/repos.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const repo = await bulkRepo(600, 3000);
const wire = await connect(t, await startNode(t, { repo }));
const storeBytes = () => statSync(join(repo, "records/data.mdb")).size;

/** Whether the store grew. */
async function overwrite() {
  const before = storeBytes();
  for (let n = 0; n < 100; n++) await wire.put(ann.record("counter", n));
  return storeBytes() > before;
}

async function pausedExport(TMPDIR) {
  const { stdout: expected } = await cli(["export", "--repo", repo]);
  const child = spawnCli(["export", "--repo", repo], { env: { TMPDIR } });
  await once(child.stdout, "readable");
  return { child, expected, exited: once(child, "exit") };
}

t.test("a paused reader of an export does not make the store grow on", async (t) => {
  const folder = tempDir();
  const { child, expected, exited } = await pausedExport(folder);
  t.ok(await overwrite(), "the snapshot holds old pages at first");
  await until("the store to stop growing", async () => !(await overwrite()));
  t.strictSame(readdirSync(folder), [], "no file has a name, so a kill leaves none");
  t.ok((await text(child.stdout)) === expected, "it is still the state of one moment");
  t.strictSame(await exited, [0, null]);
});

t.test("without a temporary folder it warns, and is still whole", async (t) => {
  const { child, expected, exited } = await pausedExport(join(tempDir(), "missing"));
  const warned = once(child.stderr, "data");
  await until("the store to grow", overwrite);
  t.match(String(await warned), /store grows .* set TMPDIR/);
  t.ok((await text(child.stdout)) === expected);
  t.strictSame(await exited, [0, null]);
});
