import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { openRawTables } from "#src/repo/data/snapshot.js";
import { openEnvironment } from "#src/store/lmdb/environment.js";
import { p256Author } from "#support/authors.js";
import { cli, spawnCli, startNode, tempDir, tempFile } from "#support/daemon.js";
import {
  bulkRepo,
  copyOf,
  exported,
  fromLines,
  importInto,
  refusalsOf,
  richRepo,
  rowsOf,
  toLines,
} from "#support/repos.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;
const rich = await richRepo();
const lines = fromLines((await cli(["export", "--repo", rich.root])).stdout);
const plain = ({ k, a, n, t, h, s, v, c }) => ({ k, a, n, t, h, s, v, c });
const keysOf = (records) => records.map(({ k }) => k);

t.test("an export holds each record as it was signed, in the order it was stored", async (t) => {
  const records = lines.filter((line) => "k" in line);
  t.strictSame(records.map(plain), rich.held);
  t.strictSame(records[0], rich.held[0], "an ordinary record has nothing added");
  t.strictSame(keysOf(records.filter(({ seen }) => seen)), ["==ann"]);
  t.strictSame(keysOf(records.filter(({ vouched }) => vouched)), ["merged"]);
  t.equal(lines.at(-1).signatures.length, 3, "only signatures whose records are gone are listed");
});

t.test("a prefix takes its keys and their owners, and no wider removal", async (t) => {
  const exportOf = async (prefix) =>
    fromLines((await cli(["export", "--repo", rich.root, "--prefix", prefix])).stdout);
  t.strictSame(keysOf(await exportOf("do")), ["doc", "doc"]);
  t.match(await exportOf("=="), { length: 2, 0: { k: "==ann" }, 1: { owner: { key: "==eve" } } });
  t.strictSame(await exportOf("x".repeat(5000)), []);
});

t.test("a round trip with --trust loses nothing", async (t) => {
  const root = join(tempDir(), "new");
  t.match(await importInto(root, lines, "--trust"), { code: 0, stdout: /^Imported 7 records/ });
  const tables = ["sums", "signatures", "owners", "usage", "removals"];
  const [after, before] = await Promise.all([root, rich.root].map((repo) => rowsOf(repo, tables)));
  // A placement counts as first seen at the import.
  for (const rows of [after, before])
    rows.signatures = rows.signatures.map((row) => row.slice(0, -12));
  t.strictSame(after, before);
  t.strictSame(fromLines((await cli(["export", "--repo", root])).stdout), lines);
  t.match(await importInto(root, lines, "--trust"), { code: 0, stdout: /0 records; 7 already/ });
  t.match(await cli(["verify", "--repo", root]), { code: 0 });

  const replays = [
    { ...rich.overwritten, k: "elsewhere" },
    rich.removed[1],
    p256Author().record("==eve", "mine now"),
  ];
  t.strictSame(refusalsOf(await importInto(root, replays)).map(String), [
    "1,KeyMismatch",
    "2,Removed",
    "3,CantOverwrite",
  ]);
});

t.test("without --trust, an import takes signed records and nothing else", async (t) => {
  const root = tempDir();
  const squatter = p256Author().record("==ann", "first here");
  const result = await importInto(root, [squatter, ...lines]);
  t.match(result.stdout, /Imported 6 records.* 2 refused\.\nSkipped 3 lines/);
  t.match(result.stderr, /CantOverwrite[^]*InvalidHashNonce: .*takes --trust/);
  t.strictSame(await rowsOf(root, ["removals"]), { removals: [] });

  await importInto(root, lines, "--trust");
  t.match(await exported(root, "--prefix", "==ann"), [{ a: rich.ann.address }], "trust displaces");
});

t.test("--trust excuses no signature and no plain record's hash", async (t) => {
  const forged = [
    { ...rich.held[0], v: "changed", vouched: true },
    { ...rich.merged, s: rich.held[0].s, vouched: true },
    { ...rich.held[1], seen: "early" },
    { owner: { key: "not frozen", author: rich.ann.address, seen: 1 } },
    { removal: { scope: "all", name: "", until: 1 } },
    { signatures: [["00", "11"]] },
  ];
  const codes = refusalsOf(await importInto(tempDir(), forged, "--trust")).map(([, code]) => code);
  t.strictSame(codes, ["InvalidHashNonce", "InvalidSignature", ...Array(4).fill("InvalidData")]);
});

t.test("restored removals and owners take only what they cover", async (t) => {
  const [root, ann, bob] = [tempDir(), p256Author(), p256Author()];
  const [old, later] = [ann.record("p/old", 1), ann.record("p/later", 2)];
  await importInto(root, [old, later, bob.record("==name", 3)]);
  const state = [
    { removal: { scope: "prefix", name: "p/", until: old.t } },
    { owner: { key: "==name", author: ann.address, seen: 1 } },
  ];
  t.match(await importInto(root, state, "--trust"), { code: 0 });
  t.strictSame(await exported(root), [later]);
  t.match(await cli(["verify", "--repo", root]), { code: 0 });
});

t.test("a frozen name stays taken though its record has expired on the way", async (t) => {
  const [root, ann] = [tempDir(), p256Author()];
  const config = tempFile("c.toml", '[[rules]]\nprefix = "=="\nttlSeconds = 60');
  const old = { ...ann.record("==ann", 1, { t: Date.now() - 3_600_000 }), seen: 5 };
  const first = await importInto(root, [old], "--trust", "--config", config);
  t.strictSame(refusalsOf(first), [[1, "Expired"]]);
  const second = await importInto(root, [p256Author().record("==ann", 2)]);
  t.strictSame(refusalsOf(second), [[1, "CantOverwrite"]]);
});

t.test("refusals are reported by line and reason, and the rest is stored", async (t) => {
  const [root, ann] = [tempDir(), p256Author()];
  const [one, two] = [ann.record("one", 1), ann.record("two", 2)];
  const text = `${toLines([one])}\n{"k":\n${toLines([{ ...two, v: 3 }, [two], two])}`;
  const result = await cli(["import", tempFile("in.jsonl", text), "--repo", root]);
  t.match(result, { code: 1, stdout: /^Imported 2 records.* 3 refused/ });
  t.match(result.stderr, /^line 3: InvalidData: .*\nline 4: InvalidHashNonce: .*\nline 5: .*list/);
  t.strictSame(await exported(root), [one, two]);
});

t.test("a file that is not there makes no repo", async (t) => {
  const root = join(tempDir(), "new");
  t.match(await cli(["import", "absent", "--repo", root]), { code: 1, stderr: /does not exist/ });
  t.notOk(existsSync(root));
});

t.test("the config's plugins judge an import, and their timers do not keep it open", async (t) => {
  const plugin = tempFile(
    "plugin.mjs",
    `export default (db) => {
      setInterval(() => {}, 1000);
      db.addCustomVerification("", ({ v }, _, { source }) => v > 0 && source.kind === "import");
    }`,
  );
  const config = tempFile("c.toml", `plugins = [${JSON.stringify(plugin)}]`);
  const records = [rich.ann.record("a", 1), rich.ann.record("b", -1)];
  const result = await importInto(tempDir(), records, "--config", config);
  t.strictSame(refusalsOf(result), [[2, "CustomVerificationFailed"]]);
});

t.test("beside a running node, its rules apply and its subscribers hear", async (t) => {
  const node = await startNode(t, { config: { rules: [{ prefix: "bound", allow: [] }] } });
  const wire = await connect(t, node);
  await wire.subscribe("note");
  const result = await importInto(node.repo, lines, "--trust");
  t.strictSame(refusalsOf(result), [[5, "AuthorDenied"]]);
  t.strictSame(await wire.pushed("note"), rich.held[0]);
  t.strictSame(await wire.get("merged", "crdtGet"), rich.merged);
  t.equal((await exported(node.repo)).length, 6, "and an export sees them");
});

t.test("a large export goes round, and ends quietly if its reader leaves", async (t) => {
  const [root, copy] = [await bulkRepo(2500), tempDir()];
  const { stdout } = await cli(["export", "--repo", root]);
  const result = await cli(["import", tempFile("all.jsonl", stdout), "--repo", copy]);
  t.match(result, { code: 0, stdout: /^Imported 2,500 records/ });
  t.strictSame(await rowsOf(copy, ["sums"]), await rowsOf(root, ["sums"]));

  const child = spawnCli(["export", "--repo", root]);
  await once(child.stdout, "data");
  child.stdout.destroy();
  t.strictSame(await once(child, "exit"), [0, null]);
});

t.test("an export that cannot be written fails", { skip: !existsSync("/dev/full") }, async (t) => {
  const wrapper = ["sh", "-c", '"$@" > /dev/full', "sh"];
  const result = await cli(["export", "--repo", rich.root], { wrapper });
  t.match(result, { code: 1, stderr: /not complete .*ENOSPC/ });
});

t.test("an export saves what is sound in a damaged store, and vouches for no damage", async (t) => {
  const root = copyOf(rich.root);
  const environment = openEnvironment(join(root, "records"), "write");
  const { records, keys } = openRawTables(environment);
  const seqOf = (key) => keys.get(Buffer.from(key)).subarray(0, 6);
  records.putSync(seqOf("note"), Buffer.from("{"));
  records.putSync(seqOf("merged"), Buffer.from(JSON.stringify({ ...rich.merged, v: [] })));
  await environment.close();

  const { code, stdout, stderr } = await cli(["export", "--repo", root]);
  t.match({ code, stderr }, { code: 1, stderr: /leaves out 1 damaged row/ });
  const result = await importInto(tempDir(), fromLines(stdout), "--trust");
  t.match(result, { stdout: /^Imported 5 records/, stderr: /InvalidHashNonce/ });
});
