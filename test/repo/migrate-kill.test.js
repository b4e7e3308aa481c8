import { once } from "node:events";
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { p256Author } from "#support/authors.js";
import { cli, spawnCli, tempDir } from "#support/daemon.js";
import { atEveryStep, copyOf, filesOf, killedAtStep, richRepo, rowsOf } from "#support/repos.js";
import { readStock, withStockServer, writeStock } from "#support/stock-server.js";
import { until } from "#support/wait.js";
import t from "tap";

t.jobs = 2;
const ann = p256Author();
const migrate = (root, ...args) => ["migrate", "--repo", root, ...args];
const contentOf = (root) => rowsOf(root, ["sums", "signatures", "usage"]);

t.test("a migration that is killed at any step finishes when it is run again", async (t) => {
  const folder = tempDir();
  await writeStock(folder, [ann.record("==ann", 1), { ...ann.record("forged", 1), v: 2 }]);
  const whole = copyOf(folder);
  await cli(migrate(whole));

  const steps = await atEveryStep(async (step) => {
    const root = copyOf(folder);
    const killed = await killedAtStep(step, migrate(root));
    t.match(await cli(migrate(root)), { code: 0 }, `step ${step}`);
    t.strictSame(await contentOf(root), await contentOf(whole));
    t.hasStrict(filesOf(root), {
      ...filesOf(folder),
      "rejects.jsonl": filesOf(whole)["rejects.jsonl"],
    });
    t.notOk(existsSync(join(root, "migration.next")));
    t.match(await cli(["id", "--repo", root]), { code: 0 });
    return killed;
  });
  t.ok(steps >= 6);
});

t.test("a revert that is killed at any step finishes when it is run again", async (t) => {
  const rich = await richRepo();
  const keys = [...new Set(rich.held.map(({ k }) => k))].sort();
  const steps = await atEveryStep(async (step) => {
    const root = copyOf(rich.root);
    const killed = await killedAtStep(step, migrate(root, "--to", "0"));
    t.match(await cli(migrate(root, "--to", "0")), { code: 0 }, `step ${step}`);
    t.strictSame(Object.keys(await readStock(join(root, "tooldb"))), keys);
    return killed;
  });
  t.ok(steps >= 2);
});

t.test("a kill or a full disk among the records loses none of them", async (t) => {
  const root = tempDir();
  const records = Array.from({ length: 300 }, (_, at) => ann.record(`${at}`, "x".repeat(40_000)));
  await withStockServer(root, ({ put }) => Promise.all(records.map(put)));
  // Opening it once more empties the journal, which the migration would have to copy.
  await withStockServer(root, () => {});

  const wrapper = ["sh", "-c", 'ulimit -f 2048; exec "$@"', "sh"];
  t.match(await cli(migrate(root), { wrapper }), { code: 1, stderr: /Free some disk space/ });

  const child = spawnCli(migrate(root));
  const exited = once(child, "exit");
  await until("records", () => statSync(join(root, "records/data.mdb")).size > 3e6);
  child.kill("SIGKILL");
  await exited;

  t.match(await cli(migrate(root)), { code: 0 });
  t.match(await cli(["verify", "--repo", root]), { code: 0, stdout: /^Verified 300 records/ });
});
