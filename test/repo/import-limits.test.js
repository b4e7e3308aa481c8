import { once } from "node:events";
import { text } from "node:stream/consumers";
import { DEFAULT_LIMITS, messageBytes } from "#src/config/limits.js";
import { p256Author } from "#support/authors.js";
import { cli, spawnCli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { change, exported, importInto, refusalsOf, toLines } from "#support/repos.js";
import { stringify } from "smol-toml";
import t from "tap";

t.jobs = 3;
const ann = p256Author();
const { recordBytes, keyBytes, nesting } = DEFAULT_LIMITS;

function sized(key, bytes, author = ann) {
  const overhead = JSON.stringify(author.record(key, "")).length;
  return author.record(key, "x".repeat(bytes - overhead));
}

const nested = (levels) => JSON.parse("[".repeat(levels) + "]".repeat(levels));

/** A record's line, with spaces inside it up to `bytes`. */
const padded = (key, bytes) =>
  `${JSON.stringify(ann.record(key, 1))
    .slice(0, -1)
    .padEnd(bytes - 1)}}\n`;

const DOORS = {
  "into a stopped repo": async (t, config) => [
    ...["--repo", tempDir()],
    ...["--config", tempFile("config.toml", stringify(config))],
  ],
  "beside a running node": async (t, config) => ["--repo", (await startNode(t, { config })).repo],
};

for (const [door, open] of Object.entries(DOORS)) {
  t.test(`an import ${door} takes what is at each limit, and not one more`, async (t) => {
    const input =
      toLines([
        ...[sized("a", recordBytes), sized("b", recordBytes + 1)],
        ...[ann.record("k".repeat(keyBytes), 1), ann.record("k".repeat(keyBytes + 1), 1)],
        ...[ann.record("c", nested(nesting)), ann.record("d", nested(nesting + 1))],
      ]) +
      padded("e", messageBytes(DEFAULT_LIMITS)) +
      padded("f", messageBytes(DEFAULT_LIMITS) + 1);
    const result = await cli(["import", "-", ...(await open(t, {}))], { input });
    t.match(result.stdout, /^Imported 4 records/);
    t.strictSame(
      refusalsOf(result),
      [2, 4, 6, 8].map((line) => [line, "TooLarge"]),
    );
  });

  t.test(`an import ${door} keeps to the configured quotas and rules`, async (t) => {
    const [bob, eve] = [p256Author(), p256Author()];
    const config = {
      limits: { authorBytes: 2000, storeBytes: 5000, crdtRecords: 2 },
      rules: [
        { prefix: "work/", pow: 8 },
        { prefix: "small/", recordBytes: 500 },
      ],
    };
    const edit = (name) => bob.record("doc", [change(bob, name, 1)], { c: "MAP" });
    const input = toLines([
      ...[sized("small/a", 500), sized("small/b", 501)],
      ...[sized("b", 1501), sized("a", 1500)],
      ...[edit("x"), edit("y"), edit("z")],
      sized("c", 2000, eve),
      ann.record("work/a", 1),
    ]);
    const result = await cli(["import", "-", ...(await open(t, config))], { input });
    t.strictSame(refusalsOf(result).map(String), [
      "2,TooLarge",
      "3,QuotaExceeded",
      "7,TooLarge",
      "8,StoreFull",
      "9,NoProofOfWork",
    ]);
  });
}

t.test("a line far larger than the heap is refused, and the next one is taken", async (t) => {
  const root = tempDir();
  const child = spawnCli(["import", "-", "--repo", root], {
    nodeArgs: ["--max-old-space-size=64"],
  });
  const stderr = text(child.stderr);
  const mebibyte = Buffer.alloc(1024 * 1024, "x");
  for (let sent = 0; sent < 600; sent++) {
    if (!child.stdin.write(mebibyte)) await once(child.stdin, "drain");
  }
  const record = ann.record("after", 1);
  child.stdin.end(`\n${toLines([record])}`);
  t.strictSame(refusalsOf({ stderr: await stderr }), [[1, "TooLarge"]]);
  t.strictSame(await exported(root), [record]);
});

t.test("an import that runs out of disk stops, and can be run again", async (t) => {
  const root = tempDir();
  const records = Array.from({ length: 40 }, (_, at) => sized(`big/${at}`, 100_000));
  const wrapper = ["sh", "-c", 'ulimit -f 2048; exec "$@"', "sh"];
  const full = await cli(["import", "-", "--repo", root], { input: toLines(records), wrapper });
  t.match(full, { code: 1, stderr: /stopped at line \d+: the store cannot be written/ });
  t.match(await importInto(root, records), { code: 0 });
  t.equal((await exported(root)).length, 40);
});
