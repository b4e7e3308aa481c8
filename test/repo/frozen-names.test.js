// A record that a rule or a limit keeps out must not leave its frozen key free for anyone.
import { stringify } from "smol-toml";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { putAll } from "#support/limits.js";
import { exported, importInto, makeRepo } from "#support/repos.js";
import { writeStock } from "#support/stock-server.js";
import { connect } from "#support/wire.js";

t.jobs = 2;
const [ann, eve] = [p256Author(), p256Author()];
const rules = [
  { prefix: "==expired", ttlSeconds: 60 },
  { prefix: "==work", pow: 8 },
  { prefix: "==denied", allow: [] },
  { prefix: "==unbound", requireBinding: true },
];
const config = tempFile("config.toml", stringify({ rules, limits: { recordBytes: 1000 } }));
const records = [
  ...rules.map(({ prefix }) => ann.record(prefix, prefix, { t: 1.7e12 })),
  ann.record("==large", "x".repeat(2000)),
  ann.record("==huge", "x".repeat(100_000)),
];
const forged = [
  { ...ann.record("==changed", 1), v: 2 },
  { ...ann.record("==unsigned", 3), s: eve.record("other", 1).s },
];

async function checkOwners(t, repo, owned, free = []) {
  t.same(await exported(repo), []);
  const wire = await connect(t, await startNode(t, { repo }));
  const claims = (author, list) => list.map(({ k }) => author.record(k, "mine"));
  const results = async (...args) => [...new Set(await putAll(wire, claims(...args)))];
  t.same(await results(eve, owned), ["CantOverwrite"]);
  t.same(await results(ann, owned), ["Verified"]);
  if (free.length > 0) t.same(await results(eve, free), ["Verified"]);
}

t.test("a migration keeps the owner of each record that is sound", async (t) => {
  const repo = tempDir();
  await writeStock(repo, [...records, forged[0]]);
  await cli(["migrate", "--repo", repo, "--config", config]);
  await checkOwners(t, repo, records, [forged[0]]);
});

t.test("a trusted import keeps every owner of an export", async (t) => {
  const source = await makeRepo((put) => Promise.all(records.map((record) => put(record))));
  const { stdout: input } = await cli(["export", "--repo", source]);
  const repo = tempDir();
  await cli(["import", "-", "--trust", "--repo", repo, "--config", config], { input });
  await checkOwners(t, repo, records);
});

t.test("and that of a bare record that is sound, which an untrusted one does not", async (t) => {
  const repo = tempDir();
  const [untrusted, ...trusted] = records.slice(0, -1);
  await importInto(repo, [untrusted], "--config", config);
  await importInto(repo, [...trusted, ...forged], "--trust", "--config", config);
  await checkOwners(t, repo, trusted, [untrusted, ...forged]);
});
