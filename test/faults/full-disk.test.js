// Every command that writes a file, on a disk that fills.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { cli, tempDir, tempFile } from "#support/daemon.js";
import { unlessRuns } from "#support/limits.js";
import { bulkRepo, filesOf } from "#support/repos.js";

const KiB = 1024;
const MOUNT = 'mount -t tmpfs -o size=8m none "$0" && echo && read end';
const skip = unlessRuns("unshare", "-rm", "mount", "-t", "tmpfs", "none", tempDir());

t.test("on a disk that fills", { skip }, async (t) => {
  const source = await bulkRepo(300, 3000);
  const disk = tempDir();
  const holder = spawn("unshare", ["-rm", "sh", "-c", MOUNT, disk]);
  t.teardown(() => holder.kill());
  await once(holder.stdout, "data");
  const enter = ["nsenter", "-U", "-m", "--preserve-credentials", "-t", holder.pid];
  const repo = join(disk, "repo");
  /** The path of a file of that disk, for this process. */
  const outside = (path) => `/proc/${holder.pid}/root${path}`;

  function prepare(freeBytes, arrange = () => {}) {
    for (const name of readdirSync(outside(disk)))
      rmSync(outside(join(disk, name)), { recursive: true });
    arrange();
    const { bavail, bsize } = statfsSync(outside(disk));
    writeFileSync(outside(join(disk, "filler")), Buffer.alloc(bavail * bsize - freeBytes));
  }
  const copyRepo = () => cpSync(source, outside(repo), { recursive: true });
  const files = () => Object.keys(filesOf(outside(repo))).filter((name) => !/\.lock$/.test(name));

  /** LMDB prints words of its own before ours. */
  async function failsForRoom(t, args) {
    const result = await cli(args, { wrapper: enter });
    t.match(result, { code: 1, stderr: /error: .*Free some disk space.*\n$/ }, args.join(" "));
  }

  t.test("what makes a repo names the cause, and leaves nothing", async (t) => {
    for (const [args, sizes] of [
      [
        ["init", "--repo", repo],
        [0, 24, 88],
      ],
      [
        ["backup", repo, "--repo", source],
        [0, 28, 500],
      ],
      [["restore", source, "--repo", repo], [500]],
    ]) {
      for (const size of sizes) {
        prepare(size * KiB);
        await failsForRoom(t, args);
        t.strictSame(files(), [], `with ${size} KiB`);
      }
    }
  });

  t.test("what changes a repo names the cause, and leaves it sound", async (t) => {
    const lines = tempFile(
      "all.jsonl",
      (await cli(["export", "--repo", await bulkRepo(300, 3000)])).stdout,
    );
    for (const [size, ...args] of [
      [500, "compact"],
      [0, "key", "gen", "spare"],
      [500, "migrate", "--to", "0"],
      [0, "remove", "--prefix", "bulk/"],
      [100, "import", lines],
    ]) {
      prepare(size * KiB, copyRepo);
      const before = files();
      await failsForRoom(t, [...args, "--repo", repo]);
      t.strictSame(files(), before);
      rmSync(outside(join(disk, "filler")));
      if (args[0] === "migrate") await cli(["migrate", "--repo", repo], { wrapper: enter });
      t.match(await cli(["verify", "--repo", repo], { wrapper: enter }), { code: 0 });
    }
  });

  t.test("a store without its table of readers does not crash a reader", async (t) => {
    prepare(0, () => (copyRepo(), rmSync(outside(join(repo, "records/lock.mdb")))));
    await failsForRoom(t, ["verify", "--repo", repo]);
  });

  t.test("output that does not fit fails its command", async (t) => {
    const wrapper = [...enter, "sh", "-c", 'exec "$@" > "$0"', join(disk, "out")];
    for (const [size, ...args] of [
      [4, "export", "--prefix", "bulk/10"],
      [200, "export"],
      [0, "id"],
      [0, "key", "list", "--json"],
      [0, "key", "export", "self", "--format", "public-pem"],
    ]) {
      prepare(size * KiB);
      const result = await cli([...args, "--repo", source], { wrapper });
      t.match(result, { code: 1, stderr: /^error: [^\n]*ENOSPC[^\n]*\n$/ }, args.join(" "));
    }
  });
});
