import { spawnSync } from "node:child_process";
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { repoPaths } from "#src/repo/layout.js";
import { lockRepo } from "#src/repo/lock.js";
import { migrate, rehearse } from "#src/repo/migrate/runner.js";
import { readVersion, REPO_VERSION } from "#src/repo/version.js";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { copyOf, filesOf, makeRepo } from "#support/repos.js";
import { connect } from "#support/wire.js";
import { buildSync } from "esbuild";
import t from "tap";
import { MIGRATIONS } from "../../dist/migrations/index.js";

t.jobs = 3;
const PROJECT = join(import.meta.dirname, "../..");

/** Three migrations that note each step in a file of the repo, and report all it holds. */
function threeSteps() {
  const paths = repoPaths(tempDir());
  writeFileSync(paths.version, "0\n");
  const note = (word) => async (context) => {
    appendFileSync(context.paths.rejects, word);
    context.report(readFileSync(context.paths.rejects, "utf8"));
  };
  const migrations = [1, 2, 3].map((version) => {
    return { version, description: "d", migrate: note(`+${version}`), revert: note(`-${version}`) };
  });
  const run = async (how, to) => {
    const lines = [];
    await how({ paths, migrations, to, report: (line) => lines.push(line) });
    return lines;
  };
  return { paths, migrations, run };
}

t.test("the runner goes forward and back through several versions", async (t) => {
  const { paths, run } = threeSteps();
  for (const [to, steps] of [
    [3, "+1+2+3"],
    [1, "+1+2+3-3-2"],
  ]) {
    const before = filesOf(paths.root);
    const dry = await run(rehearse, to);
    t.strictSame(filesOf(paths.root), before);
    t.strictSame(await run(migrate, to), dry);
    t.strictSame([readVersion(paths), readFileSync(paths.rejects, "utf8")], [to, steps]);
  }
});

t.test("a step runs under the lock, and if it fails the earlier ones stand", async (t) => {
  const { paths, migrations, run } = threeSteps();
  const second = migrations[1].migrate;
  migrations[1].migrate = async () => lockRepo(paths);
  await t.rejects(run(migrate, 3), /is locked/);
  t.equal(readVersion(paths), 1);
  migrations[1].migrate = second;
  t.equal((await run(migrate, 3)).at(-1), "  +1+2+3");
});

t.test("a newer repo, a missing one and an unknown version are refused untouched", async (t) => {
  const root = await makeRepo();
  for (const [to, stderr] of [
    ["99", /knows the versions 0 to/],
    ["one", /must be a version number/],
  ]) {
    t.match(await cli(["migrate", "--to", to, "--repo", root]), { code: 1, stderr });
  }
  writeFileSync(join(root, "version"), "99\n");
  const before = filesOf(root);
  for (const args of [["migrate"], ["migrate", "--to", "0"], ["migrate", "status"]]) {
    t.match(await cli([...args, "--repo", root]), { code: 1, stderr: /version 99.*Upgrade/ });
  }
  await t.rejects(startNode(t, { repo: root, args: ["--migrate"] }), /version 99.*Upgrade/);
  t.strictSame(filesOf(root), before);

  const empty = tempDir();
  t.match(await cli(["migrate", "--repo", empty]), { code: 1, stderr: /There is no repo/ });
  t.strictSame(readdirSync(empty), []);
  await t.resolves(startNode(t, { repo: empty, args: ["--migrate"] }));
});

t.test("the migrations lead from version 0 to this release's, without a gap", async (t) => {
  t.strictSame(
    MIGRATIONS.map(({ version }) => version),
    Array.from({ length: REPO_VERSION }, (_, at) => at + 1),
  );
});

t.test("the script scaffolds the next migration, whatever stray files there are", async (t) => {
  const cwd = tempDir();
  mkdirSync(join(cwd, "migrations/0001-first"), { recursive: true });
  writeFileSync(join(cwd, "migrations/0001-first/index.ts"), "export default { version: 1 };");
  for (const stray of [".DS_Store", "0007-notes"])
    writeFileSync(join(cwd, "migrations", stray), "");
  cpSync(join(PROJECT, "src/repo/version.ts"), join(cwd, "src/repo/version.ts"));
  const scaffold = (...args) =>
    spawnSync(process.execPath, [join(PROJECT, "scripts/new-migration.js"), ...args], { cwd });

  t.equal(scaffold().status, 1);
  t.match(String(scaffold('Index "authors"').stdout), "migrations/0002-index-authors/index.ts");
  t.match(readFileSync(join(cwd, "src/repo/version.ts"), "utf8"), "REPO_VERSION = 2;");
  const outfile = join(cwd, "built.mjs");
  buildSync({
    entryPoints: [join(cwd, "migrations/index.ts")],
    bundle: true,
    format: "esm",
    outfile,
  });
  const [, second] = (await import(outfile)).MIGRATIONS;
  t.hasStrict(second, { version: 2, description: 'Index "authors"' });
  await t.rejects(second.revert(), /back to version 1/);
});

// The fixtures are never written again: they stand for the repos that operators have.
for (const version of [1, 2]) {
  t.test(`a repo of version ${version} opens with its identity, records and guards`, async (t) => {
    const fixture = join(PROJECT, `test/fixtures/repo-v${version}`);
    const expected = JSON.parse(readFileSync(join(fixture, "expected.json"), "utf8"));
    const repo = copyOf(join(fixture, "repo"));
    const wire = await connect(t, await startNode(t, { repo, args: ["--migrate"] }));

    t.hasStrict(JSON.parse((await cli(["id", "--json", "--repo", repo])).stdout), expected.id);
    t.strictSame(await wire.keys(), Object.keys(expected.values).sort());
    for (const [key, value] of Object.entries(expected.values)) {
      t.strictSame((await wire.get(key)).v, value, key);
    }
    for (const [result, record] of Object.entries(expected.refused)) {
      t.equal(await wire.result(record), result);
    }
    t.equal(await wire.result(p256Author().record("new", 1)), "Verified");
    t.match(await cli(["verify", "--repo", repo]), { code: 0 });
  });
}
