import { truncateSync } from "node:fs";
import { join } from "node:path";
import { openRawTables, withSnapshot } from "#src/repo/data/snapshot.js";
import { verifyStore } from "#src/repo/data/verify.js";
import { repoPaths } from "#src/repo/layout.js";
import { openEnvironment } from "#src/store/lmdb/environment.js";
import { encodeInteger } from "#src/store/lmdb/tables.js";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { copyOf, richRepo } from "#support/repos.js";
import { connect } from "#support/wire.js";
import t from "tap";

const rich = richRepo();
const bytes = (text) => Buffer.from(text);

/** A copy of the repo that `harm` has changed behind the store's back. */
async function damaged(harm) {
  const root = copyOf((await rich).root);
  const environment = openEnvironment(join(root, "records"), "write");
  const tables = openRawTables(environment);
  environment.transactionSync(() => void harm(tables));
  await environment.close();
  return root;
}

async function problemsOf(root) {
  const problems = [];
  const progress = { begin() {}, advance() {} };
  const onProblem = (table, problem) => problems.push(`${table}: ${problem}`);
  await withSnapshot(repoPaths(root), (snapshot) =>
    verifyStore(snapshot, { threads: 0, progress, onProblem }),
  );
  return problems.join("\n");
}

const first = (table) => [...table.getRange({ limit: 1 })][0];
const dropFirst = (table) => table.removeSync(first(table).key);
const flipFirst = (table) => {
  const { key, value } = first(table);
  value[value.length - 1] ^= 1;
  table.putSync(key, value);
};
const editJson = (table, key, edit) => {
  const value = JSON.parse(table.get(key));
  table.putSync(key, bytes(JSON.stringify({ ...value, ...edit(value) })));
};
const editRecord = (key, edit) => (tables) =>
  editJson(tables.records, tables.keys.get(bytes(key)).subarray(0, 6), edit);
const editTotals = (edit) => (tables) => editJson(tables.meta, bytes("totals"), edit);
const editHeads = (key, edit) => (tables) =>
  tables.keys.putSync(bytes(key), Buffer.concat(edit(tables.keys.get(bytes(key)))));

const DAMAGE = {
  "a changed value": [editRecord("note", () => ({ v: "x" })), /^records: .*"note".*not the hash/m],
  "a changed signature": [
    editRecord("bound", ({ h }) => ({ s: p256Author().signHash(h) })),
    /^records: .*"bound" has a false signature$/,
  ],
  "a changed vouched document": [
    editRecord("merged", ({ v }) => ({ v: v.toReversed() })),
    /^keys: .*"merged" is not listed/m,
  ],
  "a record under another's private key": [
    editRecord("note", () => ({ k: ":someone.note" })),
    /^records: .*only the address in a private key/m,
  ],
  "a record with a stray field": [editRecord("note", () => ({ x: 1 })), /^records: .*stray/m],
  "a record that is no JSON": [({ records }) => flipFirst(records), /^records: .*unreadable/m],
  "a lost record": [({ records }) => dropFirst(records), /^keys: "note" .*is missing/m],
  "a lost key": [({ keys }) => dropFirst(keys), /^keys: .*not listed/],
  "a cut key": [editHeads("note", (row) => [row.subarray(1)]), /^keys: "note" .*malformed/m],
  "a key with another's record": [
    ({ keys }) => keys.putSync(bytes("other"), keys.get(bytes("note"))),
    /^keys: "other" lists record \d+ of another/,
  ],
  "a record listed twice": [editHeads("note", (row) => [row, row]), /^keys: "note" .*malformed/m],
  "a document of the wrong size": [
    editHeads("doc", (row) => [row.subarray(0, -6), encodeInteger(1)]),
    /^keys: "doc" has an index that/,
  ],
  "a lost record of a document": [
    ({ members }) => dropFirst(members),
    /^keys: .*"doc" is not listed/,
  ],
  "a change of the wrong record": [
    ({ parts }) => flipFirst(parts),
    /^keys: "doc" has an index that/,
  ],
  "a change of no record": [
    ({ parts }) => parts.putSync(Buffer.alloc(32), first(parts).value),
    /^parts: there are 4 rows where the keys give 3/,
  ],
  "a claim without its item": [
    ({ items }) => items.removeSync([...items.getKeys()].at(-1)),
    /^items: "==\w+" has no item/m,
  ],
  "a lost item": [({ items }) => dropFirst(items), /^items: .*has no item/m],
  "an item of the wrong record": [({ items }) => flipFirst(items), /^items: .*has no item/m],
  "an item too many": [
    ({ items }) => items.putSync(Buffer.alloc(38, 1), first(items).value),
    /^items: there are 8 items for 7 records/m,
  ],
  "a wrong sum": [({ sums }) => flipFirst(sums), /^sums: the row 0101 is not the sum/],
  "a lost sum": [({ sums }) => dropFirst(sums), /^sums: the row 0101 is not the sum/],
  "a sum of nothing": [
    ({ sums }) => sums.putSync(Buffer.of(2, 9, 9), first(sums).value),
    /^sums: there are \d+ rows/,
  ],
  "a signature of another place": [
    ({ signatures }) =>
      [...signatures.getKeys()].forEach((key) => signatures.putSync(key, Buffer.alloc(16))),
    /^signatures: .*"note" is not guarded/,
  ],
  "a cut signature": [
    ({ signatures }) => signatures.putSync(first(signatures).key, Buffer.alloc(3)),
    /^signatures: .*malformed/,
  ],
  "the lost signature of an overwritten record": [
    ({ signatures }) => dropFirst(signatures),
    /^meta: there are 8 signatures, not 9/m,
  ],
  "a lost owner": [({ owners }) => dropFirst(owners), /^owners: .*"==ann" is not its owner's/],
  "another owner": [
    ({ owners }) => owners.putSync(bytes("==ann"), owners.get(bytes("==eve"))),
    /^owners: .*"==ann" is not its owner's/,
  ],
  "an unreadable owner of no record": [
    ({ owners }) => owners.putSync(bytes("==eve"), bytes("{")),
    /^owners: the row of "==eve"/,
  ],
  "a wrong usage": [({ usage }) => flipFirst(usage), /^usage: /],
  "usage that moved to another author": [
    ({ usage }) => {
      const { key, value } = first(usage);
      usage.removeSync(key);
      usage.putSync(bytes(p256Author().address), value);
    },
    /^usage: /,
  ],
  "an unreadable removal": [({ removals }) => flipFirst(removals), /^removals: /],
  "a removal under another name": [
    ({ removals }) => removals.putSync(bytes("key:x"), first(removals).value),
    /^removals: the row of "key:x"/,
  ],
  "a position that went back": [editTotals(() => ({ seq: 3 })), /^meta: the last position/],
  "a wrong size": [editTotals(({ bytes }) => ({ bytes: bytes + 1 })), /^meta: .* bytes, not/],
  "lost totals": [({ meta }) => meta.removeSync(bytes("totals")), /^meta: the totals/],
  "unreadable epochs": [({ meta }) => flipFirst(meta), /^meta: the epochs/],
};

t.test("verify finds", async (t) => {
  t.equal(await problemsOf((await rich).root), "", "nothing in a sound store");
  for (const [name, [harm, expected]] of Object.entries(DAMAGE)) {
    t.match(await problemsOf(await damaged(harm)), expected, name);
  }
});

t.test("the command exits 0 on a sound repo, and 1 with the problems named", async (t) => {
  t.match(await cli(["verify", "--repo", (await rich).root]), {
    code: 0,
    stdout: /^Verified 7 records \(1 vouched CRDT document\)/,
  });
  const root = await damaged(({ records }) => records.putSync(encodeInteger(4), bytes("{")));
  t.match(await cli(["verify", "--repo", root]), {
    code: 1,
    stderr: /^records: record 4 is unreadable[^]*has \d+ problems\. Restore a backup/,
  });
});

t.test("a truncated store or a missing repo is never called clean", async (t) => {
  const root = copyOf((await rich).root);
  truncateSync(join(root, "records/data.mdb"), 3 * 4096);
  t.match(await cli(["verify", "--repo", root]), { code: 1, stderr: /is truncated/ });
  t.match(await cli(["verify", "--repo", tempDir()]), { code: 1, stderr: /There is no repo/ });
});

t.test("verify sees one consistent state while a node writes", async (t) => {
  const node = await startNode(t);
  const wire = await connect(t, node);
  const ann = p256Author();
  const write = () =>
    Promise.all(Array.from({ length: 20 }, (_, at) => wire.put(ann.record(`key/${at}`, at))));
  await write();
  let result;
  void cli(["verify", "--repo", node.repo]).then((ended) => (result = ended));
  while (result === undefined) await write();
  t.match(result, { code: 0, stdout: /^Verified 20 records/ });
});
