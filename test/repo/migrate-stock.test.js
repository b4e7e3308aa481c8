import {
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { change, copyOf, exported, filesOf, fromLines, makeRepo } from "#support/repos.js";
import { readStock, withStockServer, writeStock } from "#support/stock-server.js";
import { stock } from "#support/stock.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;
const migrate = (root, ...args) => cli(["migrate", "--repo", root, ...args]);
const [ann, bob, eve] = [p256Author(), p256Author(), p256Author()];
const edit = (author, name) => author.record("doc", [change(author, name, 1)], { c: "MAP" });
const valueOf = ({ v }) => new stock.MapCrdt("", v).value;

const sound = [
  ann.record("==ann", { name: "Ann" }),
  ann.record(ann.privateKey("profile"), [1, 2]),
  bob.record("grüße/🌍", "hallo"),
  bob.record("note", "second"),
];
const forged = { ...ann.record("forged", "honest"), v: "changed" };
const ownerless = eve.record(":.name", 1);

// The second run moves what the first one wrote from LevelDB's journal into a table.
const folder = tempDir();
const stockFolder = join(folder, "tooldb");
await writeStock(stockFolder, [ann.record("note", "first", { t: 1.7e12 }), ...sound.slice(0, 2)]);
await writeStock(stockFolder, [
  ...sound.slice(2),
  forged,
  ownerless,
  edit(ann, "a"),
  edit(bob, "b"),
]);
writeFileSync(join(stockFolder, ".DS_Store"), "stray");
writeFileSync(join(folder, "server.js"), "stray");

for (const [place, source] of [
  ["in a tooldb subfolder", folder],
  ["in the folder itself", stockFolder],
]) {
  t.test(`a stock store ${place} is adopted, and its files stay`, async (t) => {
    const root = copyOf(source);
    const [before, temporary] = [filesOf(root), tempDir()];
    const dry = await cli(["migrate", "--dry-run", "--repo", root], { env: { TMPDIR: temporary } });
    t.strictSame(filesOf(root), before, "a dry run writes nothing");
    t.strictSame(readdirSync(temporary), []);

    const { code, stdout } = await migrate(root);
    t.equal(code, 0);
    t.match(stdout, /Adopted 5 records.*\n.* 1 merged CRDT document.*\n {2}Rejected 2 records/);
    t.strictSame(dry.stdout.split("\n").slice(0, -2), stdout.split("\n").slice(0, -2));
    t.hasStrict(filesOf(root), before);

    const records = await exported(root);
    t.strictSame(
      records
        .filter(({ c }) => !c)
        .map(({ h }) => h)
        .sort(),
      sound.map(({ h }) => h).sort(),
    );
    const rejects = fromLines(readFileSync(join(root, "rejects.jsonl"), "utf8"));
    t.strictSame(
      rejects.map(({ key, result, value }) => [key, result, JSON.parse(value)]),
      [
        [":.name", "AddressMismatch", ownerless],
        ["forged", "InvalidHashNonce", forged],
      ],
    );
    t.match(await cli(["verify", "--repo", root]), { code: 0, stdout: /1 vouched/ });
    t.match(await migrate(root), { code: 0, stdout: /version 2 already/ });
  });
}

t.test("start refuses a stock folder, and start --migrate serves it", async (t) => {
  const repo = copyOf(folder);
  await t.rejects(startNode(t, { repo }), /Run "tooldb-node migrate --repo /);
  t.match(await cli(["migrate", "status", "--repo", repo]), {
    stdout: /version 0.*\n1 {2}pending/,
  });
  t.strictSame(filesOf(repo), filesOf(folder));

  const wire = await connect(t, await startNode(t, { repo, args: ["--migrate"] }));
  t.strictSame(await wire.get("note"), sound[3]);
  t.equal(await wire.result(eve.record("==ann", 1, { t: 1.1e12 })), "CantOverwrite");
  t.equal(await wire.result(edit(eve, "e")), "Verified");
  t.strictSame(valueOf(await wire.get("doc", "crdtGet")), { a: 1, b: 1, e: 1 });
  t.match(await cli(["migrate", "status", "--repo", repo]), { stdout: /1 {2}done/ });
  t.match(await migrate(repo, "--to", "0"), { code: 1, stderr: /locked/ });
});

t.test(
  "a revert serves later writes and removals, and migrating again loses nothing",
  async (t) => {
    const repo = copyOf(folder);
    const node = await startNode(t, { repo, args: ["--migrate"] });
    const wire = await connect(t, node);
    const later = [ann.record("note", "third"), eve.record("new", 1, { bound: true })];
    for (const record of [...later, edit(eve, "e")]) await wire.put(record);
    await cli(["remove", "==ann", "--repo", repo]);
    await node.stop();
    const [held, files] = [await exported(repo), filesOf(repo)];

    const dry = await migrate(repo, "--to", "0", "--dry-run");
    t.strictSame(filesOf(repo), files);
    for (const { stdout } of [dry, await migrate(repo, "--to", "0")]) {
      t.match(
        stdout,
        `Wrote 5 keys to ${repo}/tooldb, which a stock server can open.\n  Deleted 1 `,
      );
    }
    const served = await readStock(join(repo, "tooldb"));
    t.strictSame([served.note, served.new, served["==ann"]], [...later, undefined]);
    t.strictSame(valueOf(served.doc), { a: 1, b: 1, e: 1 });
    t.strictSame(served.forged, forged, "what was rejected is still there");

    const meanwhile = bob.record("meanwhile", 1);
    await writeStock(join(repo, "tooldb"), [meanwhile, eve.record("==ann", "mine")]);
    const again = await node.restart();
    t.equal(again.peerId, node.peerId);
    t.strictSame(await exported(repo), [...held, meanwhile]);
  },
);

t.test("a repo that never was a stock folder reverts to one", async (t) => {
  const records = Array.from({ length: 1100 }, (_, at) => ann.record(`key/${at}`, at));
  const root = await makeRepo((put) => Promise.all(records.map((record) => put(record))));
  t.match(await migrate(root, "--to", "0"), { code: 0, stdout: /Wrote 1,100 keys/ });
  await withStockServer(join(root, "tooldb"), async ({ keys, get }) => {
    t.strictSame(await keys(), records.map(({ k }) => k).sort());
    t.strictSame(await get("key/999"), records[999]);
  });
});

t.test("a store that a stock server has open is refused", async (t) => {
  const root = copyOf(folder);
  await withStockServer(join(root, "tooldb"), async () => {
    for (const args of [["--dry-run"], []]) {
      t.match(await migrate(root, ...args), { code: 1, stderr: /Stop the stock server/ });
    }
  });
  t.match(await migrate(root), { code: 0 });
  await withStockServer(join(root, "tooldb"), async () => {
    t.match(await migrate(root, "--to", "0"), { code: 1, stderr: /Stop the stock server/ });
  });
});

t.test("odd rows are rejected with a reason, and can be imported under wider limits", async (t) => {
  const root = tempDir();
  const large = ann.record("large", "x".repeat(2000));
  await withStockServer(root, async ({ put, db }) => {
    for (const record of [large, sound[3], { ...sound[3], k: "replayed" }]) await put(record);
    await db.store.put("misplaced", JSON.stringify(sound[2]));
    await db.store.put("text", "not JSON");
  });
  const config = tempFile("config.toml", "[limits]\nrecordBytes = 1000");
  const { stdout } = await migrate(root, "--config", config);
  t.match(stdout, "Rejected 4 records (1 TooLarge, 2 KeyMismatch, 1 InvalidData)");

  const [{ value }] = fromLines(readFileSync(join(root, "rejects.jsonl"), "utf8"));
  await cli(["import", "-", "--repo", root], { input: value });
  t.strictSame(await exported(root), [sound[3], large]);
});

t.test("damage to the stock store is reported", async (t) => {
  const fileOf = (root, type) =>
    join(
      root,
      readdirSync(root).find((name) => name.endsWith(type)),
    );
  const [noTable, badJournal] = [copyOf(stockFolder), copyOf(stockFolder)];
  rmSync(fileOf(noTable, ".ldb"));
  t.match(await migrate(noTable), { code: 1, stderr: /Cannot use the stock store .*missing/ });
  t.equal(readFileSync(join(noTable, "version"), "utf8"), "0\n");

  const journal = fileOf(badJournal, ".log");
  writeFileSync(journal, readFileSync(journal).fill("x", 40, 60));
  t.match(await migrate(badJournal), { stdout: /Could not read [\d,]+ damaged bytes/ });
});

t.test("an app's own files are never taken for a repo's", async (t) => {
  const root = copyOf(folder);
  mkdirSync(join(root, "records"));
  const before = filesOf(root);
  t.match(await migrate(root), { code: 1, stderr: /records is in the way/ });
  t.strictSame(filesOf(root), before);
});

t.test("the given passphrase protects the new keys", async (t) => {
  const root = copyOf(folder);
  const run = (TOOLDB_PASSPHRASE, ...args) =>
    cli([...args, "--repo", root], { env: { TOOLDB_PASSPHRASE } });
  t.match(await run("short", "migrate"), { code: 1, stderr: /too short/ });
  t.match(await run("a passphrase that is long enough", "migrate"), { code: 0 });
  t.notOk(existsSync(join(root, "passphrase")));
  t.match(await run("a passphrase that is long enough", "id"), { code: 0 });
});

t.test(
  "root leaves a migrated folder to its owner",
  { skip: process.getuid() !== 0 },
  async (t) => {
    const root = copyOf(folder);
    const paths = () => readdirSync(root, { recursive: true }).map((name) => join(root, name));
    for (const path of [root, ...paths()]) chownSync(path, 4321, 4321);
    for (const to of ["1", "0"]) {
      t.match(await migrate(root, "--to", to), { code: 0 });
      t.strictSame(
        paths().filter((path) => statSync(path).uid !== 4321),
        [],
      );
    }
  },
);
