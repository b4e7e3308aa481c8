import { spawn } from "node:child_process";
import { once } from "node:events";
import { statSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

/** Holds one state of a store, as a backup or an export does. */
const READER = `
  import { Snapshot } from "${import.meta.resolve("#src/repo/data/snapshot.js")}";
  globalThis.snapshot = new Snapshot(process.argv[1]);
  console.log("reading");
  process.stdin.resume();`;

t.test("a reader that was killed does not keep the store growing", async (t) => {
  const node = await startNode(t);
  const wire = await connect(t, node);
  const ann = p256Author();
  const folder = join(node.repo, "records");
  const size = () => statSync(join(folder, "data.mdb")).size;
  const growth = async () => {
    const before = size();
    for (let n = 0; n < 30; n++) await wire.put(ann.record("key", n, { bound: true }));
    return size() - before;
  };

  const reader = spawn(process.execPath, ["--input-type=module", "-e", READER, folder]);
  t.teardown(() => reader.kill("SIGKILL"));
  await once(reader.stdout, "data");
  t.ok((await growth()) > 300_000, "while it reads, no page can be used again");
  reader.kill("SIGKILL");
  t.ok(await until("the growth to end", async () => (await growth()) === 0));
});
