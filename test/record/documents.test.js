import t from "tap";
import { Disk } from "#src/store/lmdb/disk.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { putAll, times } from "#support/limits.js";
import { openRelay } from "#support/relay.js";
import { change } from "#support/repos.js";
import { connect } from "#support/wire.js";

const CLIENT = { kind: "client", id: "client" };
const ann = p256Author();
const edit = (v, { author = ann, ...options } = {}) =>
  author.record("doc", v, { c: "MAP", ...options });
const changes = (count, from = 0) => times(count, (n) => change(ann, `field ${from + n}`, n));

async function results(relay, records) {
  const outcomes = await Promise.all(records.map((record) => relay.put(record, CLIENT)));
  return [...new Set(outcomes.map(({ result }) => result))];
}

t.test("one change reads as much of a document of 2,000 as of one of 10", async (t) => {
  const relay = openRelay(t);
  const calls = ["get", "json", "members"].map((name) =>
    t.capture(Disk.prototype, name, Disk.prototype[name]),
  );
  const readsAfter = async (count, from) => {
    await results(
      relay,
      changes(count, from).map((one) => edit([one])),
    );
    calls.forEach((taken) => taken());
    await results(relay, [edit(changes(1, from + count))]);
    return calls.map((taken) => taken().length);
  };
  const few = await readsAfter(10, 0);
  t.same(await readsAfter(2000, 100), few);
});

t.test("200 authors who each put a whole document back with a change all get in", async (t) => {
  const relay = openRelay(t, { crdtBytes: 512 * 1024 });
  const base = changes(100);
  const authors = times(200, () => p256Author());
  const edits = authors.map((author) => edit([...base, change(author, "own", 1)], { author }));
  t.ok(edits.length * JSON.stringify(edits[0]).length > 4 * 512 * 1024);
  t.same(await results(relay, edits), ["Verified"]);
  t.equal(relay.reads.record("doc").v.length, 300);
});

t.test("two tabs whose changes conflict keep one record for each conflict", async (t) => {
  const relay = openRelay(t);
  const tabs = [[change(ann, "title", "one")], [change(ann, "title", "two")]];
  for (let n = 0; n < 50; n++) {
    // Each takes over the other's later changes, and keeps its own side of the conflict.
    for (const tab of tabs) tab.push(change(ann, `field ${n}`, n));
    await results(relay, [edit(tabs[n % 2], { t: 1.7e12 + n })]);
  }
  t.equal(relay.reads.held("doc").document.records, 2);
});

t.test("a node", async (t) => {
  const first = await startNode(t);
  const start = Date.now();
  const bulky = (n) => edit([change(ann, `${n}`, "x".repeat(100_000))], { t: start - n });
  await putAll(await connect(t, first), times(8, bulky));
  const pushedTime = async (node, record) => {
    const wire = await connect(t, node);
    await wire.subscribe("do");
    await wire.put(record);
    return (await wire.pushed("doc")).t;
  };
  const before = await pushedTime(first, bulky(8));
  await first.stop();
  const node = await first.restart();
  t.ok((await pushedTime(node, bulky(9))) > before, "raises a view's time also after a restart");

  const wire = await connect(t, node, { ping: false });
  await wire.request({ type: "ping", extensions: ["records", "pages"] });
  wire.send({ type: "get", id: "read", key: "doc" });
  const pages = [];
  do pages.push(await wire.next(({ id }) => id === "read"));
  while (pages.at(-1).more);
  t.same(
    pages.map(({ records }) => records.length),
    [3, 3, 3, 1],
    "answers a get in pages",
  );

  const backlog = [];
  for (let after; backlog.length === 0 || after; after = backlog.at(-1).after) {
    backlog.push(await wire.request({ type: "backlog", key: "", after }));
  }
  const lists = (replies) => replies.map(({ records }) => records);
  t.same(lists(backlog), lists(pages), "and a backlog too");
});
