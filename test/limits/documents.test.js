// A small message about a large CRDT document must not buy much of the node's time.
import t from "tap";
import { Reads } from "#src/relay/reads.js";
import { Echoes } from "#src/stock/echoes.js";
import { serverFeed, StockViews } from "#src/stock/views.js";
import { p256Author } from "#support/authors.js";
import { times } from "#support/limits.js";
import { openRelay } from "#support/relay.js";
import { change } from "#support/repos.js";
import { Arrivals } from "#support/wait.js";
import { makeCostly } from "#support/work.js";

const CLIENT = { kind: "client", id: "client" };
const NODE = { kind: "node", id: "node" };
const ann = p256Author();

const edit = (key, name, { author = ann, ...options } = {}) =>
  author.record(key, [change(author, name, 1)], { c: "MAP", ...options });

async function putAll(relay, records, source = CLIENT, trust) {
  const outcomes = await Promise.all(records.map((record) => relay.put(record, source, trust)));
  return outcomes.map(({ result }) => result);
}

t.test("what looks like an echo has a document merged once at most", async (t) => {
  const relay = openRelay(t);
  await putAll(relay, [edit("doc", "a"), edit("doc", "b")]);
  const view = relay.reads.record("doc");
  const merges = t.capture(Reads.prototype, "view", Reads.prototype.view);
  const trust = { isEcho: new Echoes(relay.reads).matches };
  const echo = (records) => putAll(relay, records, CLIENT, trust);
  const refused = (count) => times(count, () => "InvalidHashNonce");

  const strangers = [
    { ...view, h: "0".repeat(64) },
    { ...view, s: ann.record("other", 1).s },
  ];
  t.same(await echo(strangers), refused(2));
  t.equal(merges().length, 0);

  const lookalikes = times(20, (n) => ({ ...view, v: [{ n }] }));
  t.same(await echo([...lookalikes, view]), [...refused(20), "Duplicate"]);
  t.equal(merges().length, 1);

  await putAll(relay, [edit("doc", "late", { t: view.t - 5000 })]);
  t.same(await echo([view, relay.reads.record("doc")]), [...refused(1), "Duplicate"]);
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
      const rounds = makeCostly(t, relay.store, "commit");
      t.same(new Set(await putAll(relay, times(8, make), source)), new Set(["Verified"]));
      t.equal(new Set(rounds).size, 8);
    });
  }
});

t.test("so has each document that stock subscribers get whole", async (t) => {
  const relay = openRelay(t);
  await putAll(
    relay,
    times(4, (n) => edit(`doc${n}`, "a")),
  );
  const pushes = new Arrivals();
  const { feed } = new StockViews(relay);
  relay.subscriptions.add("", { feed, delivered: 0, send: (frame) => pushes.push(frame) });
  const rounds = makeCostly(t, Reads.prototype, "view");
  await putAll(
    relay,
    times(4, (n) => ann.record(`doc${n}`, n, { t: 1.7e12 })),
  );
  await Promise.all(times(4, () => pushes.take()));
  t.equal(new Set(rounds).size, 4);
});

t.test("a sender who rests keeps its order, and holds up nobody else", async (t) => {
  const relay = openRelay(t);
  makeCostly(t, relay.store, "commit");
  const keys = [];
  relay.store.on("changes", ({ stored }) =>
    keys.push(...stored.map(({ entry }) => entry.record.k)),
  );
  await Promise.all([
    putAll(relay, [edit("first", "a"), edit("second", "a"), ann.record("third", 1)]),
    putAll(relay, [edit("other", "a")], { kind: "client", id: "other" }),
  ]);
  t.same(keys, ["first", "other", "second", "third"]);
});

t.test("one commit pushes one view of a document, and each signed record", async (t) => {
  const relay = openRelay(t);
  const [views, signed] = [new StockViews(relay).feed, serverFeed].map((feed) => {
    const messages = [];
    const send = ({ text }) => messages.push(JSON.parse(text));
    relay.subscriptions.add("", { feed, delivered: 0, send });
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
