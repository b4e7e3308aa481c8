import {
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode, tempDir } from "#support/daemon.js";
import { putAll, times } from "#support/limits.js";
import { connect } from "#support/wire.js";

const STORE = "records/data.mdb";
const cutTo = (size) => (file) => truncateSync(file, Math.floor(size(statSync(file).size)));

t.test("a damaged repo is reported, and left as it is", async (t) => {
  const node = await startNode(t);
  const ann = p256Author();
  const records = times(300, (index) => ann.record(`key/${index}`, "x".repeat(1000)));
  await putAll(await connect(t, node), records);
  await node.stop();
  const keyFiles = readdirSync(join(node.repo, "keys"), { recursive: true })
    .map((name) => join("keys", name))
    .filter((name) => statSync(join(node.repo, name)).isFile() && name.includes("pkcs8"));
  t.equal(keyFiles.length, 2);

  const cases = [
    [STORE, "emptied", cutTo(() => 0)],
    [STORE, "cut inside its header", cutTo(() => 5000)],
    [STORE, "cut after its header", cutTo(() => 8192)],
    [STORE, "cut in half", cutTo((size) => size / 2)],
    [STORE, "cut by a page", cutTo((size) => size - 4096)],
    [STORE, "cut inside its last page", cutTo((size) => size - 100)],
    [STORE, "zeroed", (file) => writeFileSync(file, Buffer.alloc(statSync(file).size))],
    [STORE, "deleted", rmSync],
    ...keyFiles.flatMap((name) => [
      [name, "emptied", cutTo(() => 0)],
      [name, "cut in half", cutTo((size) => size / 2)],
    ]),
  ];
  t.jobs = 3;
  for (const [name, how, damage] of cases) {
    t.test(`${name} ${how}`, async (t) => {
      const repo = join(tempDir(), "repo");
      cpSync(node.repo, repo, { recursive: true });
      const file = join(repo, name);
      damage(file);
      const content = () => statSync(file, { throwIfNoEntry: false }) && readFileSync(file, "hex");
      const damaged = content();
      const report = name === STORE ? /ended with 1: .*data\.mdb.*backup/s : /ended with 1: .*key/s;
      await t.rejects(startNode(t, { repo }), report);
      t.ok(content() === damaged);
    });
  }
});
