// A small message about a large CRDT document must not buy much of the node's time.
import t from "tap";
import { Reads } from "#src/relay/reads.js";
import { p256Author } from "#support/authors.js";
import { times } from "#support/limits.js";
import { openRelay } from "#support/relay.js";
import { change } from "#support/repos.js";
import { makeCostly } from "#support/work.js";

const CLIENT = { kind: "client", id: "client" };
const NODE = { kind: "node", id: "node" };
const ann = p256Author();

const edit = (key, name, { author = ann, ...options } = {}) =>
  author.record(key, [change(author, name, 1)], { c: "MAP", ...options });

async function putAll(relay, records, source = CLIENT) {
  const outcomes = await Promise.all(records.map((record) => relay.put(record, source)));
  return outcomes.map(({ result }) => result);
}

t.test("what looks like an echo has a document merged once at most", async (t) => {
  const relay = openRelay(t);
  await putAll(relay, [edit("doc", "a"), edit("doc", "b")]);
  const view = relay.reads.record("doc");
  const merges = t.capture(Reads.prototype, "json", Reads.prototype.json);
  const refused = (count) => times(count, () => "InvalidHashNonce");

  const strangers = [
    { ...view, h: "0".repeat(64) },
    { ...view, s: ann.record("other", 1).s },
  ];
  t.same(await putAll(relay, strangers), refused(2));
  t.same(await putAll(relay, [view], NODE), refused(1), "a node echoes nothing");
  t.equal(merges().length, 0);

  const lookalikes = times(20, (n) => ({ ...view, v: [{ n }] }));
  t.same(await putAll(relay, [...lookalikes, view]), [...refused(20), "Duplicate"]);
  t.equal(merges().length, 1);

  await putAll(relay, [edit("doc", "late", { t: view.t - 5000 })]);
  t.same(await putAll(relay, [view, relay.reads.record("doc")]), [...refused(1), "Duplicate"]);
});

t.test("each costly write of a sender has a round of the event loop to itself", async (t) => {
  for (const [name, source, make] of [
    ["a client's changes", CLIENT, (n) => edit("doc", `${n}`)],
    ["a node's, of many authors", NODE, (n) => edit(`doc${n}`, "a", { author: p256Author() })],
    ["values that a verifier compares", CLIENT, (n) => ann.record("checked", n)],
  ]) {
    await t.test(name, async (t) => {
      const relay = openRelay(t);
      relay.hooks.verifiers.add("checked", () => true);
      const rounds = makeCostly(t, relay.store, "add");
      t.same(new Set(await putAll(relay, times(8, make), source)), new Set(["Verified"]));
      t.equal(new Set(rounds).size, 8);
    });
  }
});

t.test("so has a late value that makes subscribers get a whole document", async (t) => {
  const relay = openRelay(t);
  await putAll(
    relay,
    times(4, (n) => edit(`doc${n}`, "a")),
  );
  const rounds = makeCostly(t, Reads.prototype, "json");
  await putAll(
    relay,
    times(4, (n) => ann.record(`doc${n}`, n, { t: 1.7e12 })),
  );
  t.equal(new Set(rounds).size, 4);
});

t.test("a sender who rests keeps its order, and holds up nobody else", async (t) => {
  const relay = openRelay(t);
  makeCostly(t, relay.store, "add");
  const keys = [];
  relay.store.on("commit", (stored) => keys.push(...stored.map(({ entry }) => entry.record.k)));
  await Promise.all([
    putAll(relay, [edit("first", "a"), edit("second", "a"), ann.record("third", 1)]),
    putAll(relay, [edit("other", "a")], { kind: "client", id: "other" }),
  ]);
  t.same(keys, ["first", "other", "second", "third"]);
});

t.test("one commit pushes one view of a document, and each signed record", async (t) => {
  const relay = openRelay(t);
  const [views, signed] = ["view", "records"].map((format) => {
    const messages = [];
    const send = ({ text }) => messages.push(JSON.parse(text));
    relay.subscriptions.add("", { format, delivered: 0, send });
    return messages;
  });
  const heard = t.capture(relay.hooks.keyListeners, "trigger");
  const records = [...times(5, (n) => edit("doc", `${n}`)), ann.record("a", 1), ann.record("a", 2)];
  await Promise.all(records.map((record, n) => relay.put(record, { kind: "client", id: `${n}` })));
  t.same(
    views.map(({ data }) => data.v.length ?? data.v),
    [5, 1, 2],
  );
  t.equal(heard().length, 3);
  t.equal(signed.length, 7);
});
