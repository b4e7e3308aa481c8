import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { matchFilter } from "nostr-tools/filter";
import t from "tap";
import { History } from "#src/nostr/history.js";
import { answer, command } from "#support/admin.js";
import { freePort } from "#support/daemon.js";
import { fuzz } from "#support/fuzz.js";
import { Author, ids, newestFirst, NostrWire, relayInfo } from "#support/nostr.js";
import { startNostr, valueFilter } from "#support/nostr.js";
import { publicRelay } from "#support/public-relay.js";
import { Arrivals, until } from "#support/wait.js";

t.setTimeout(300_000);
const [alice, bob, stranger] = [new Author(), new Author(), new Author()];
const at = (second) => ({ created_at: 1.7e9 + second });
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));

const history = [
  ...times(90, (n) => alice.value(`old/${n}`, n, at(n >> 2))),
  // One second holds more than an answer.
  ...times(15, (n) => bob.value(`burst/${n}`, n, at(10))),
  ...times(15, (n) => bob.add("doc", n, at(10))),
  alice.profile({ name: "Alice" }),
];
const unwanted = [
  stranger.profile({}),
  stranger.value(`:${alice.pubkey}.stolen`, 1, at(5)),
  stranger.value("vetoed", 1, at(6)),
  stranger.value("huge", "x".repeat(200_000), at(7)),
  // More than an answer holds, and newer than all others.
  ...times(25, (n) => stranger.value(`ahead/${n}`, n, { created_at: Date.now() })),
];
const honest = await publicRelay(t, [...history, ...unwanted.slice(1)], { cap: 20 });
const silent = await publicRelay(t, [], { answer: () => undefined });
const real = alice.value("real", 1, at(0));
const liar = await publicRelay(t, [], {
  answer: (_found, { kinds, limit }) =>
    kinds.length === 2 && limit > 1
      ? [unwanted[0], null, ...times(150, (n) => ({ ...real, content: `${n + 2}` }))]
      : [],
});
const absent = `ws://127.0.0.1:${await freePort()}`;

const node = await startNostr(t, {
  config: {
    mirrors: [silent.url, liar.url, absent, honest.url],
    limits: { syncSilenceMs: 5000, recordBytes: 10_000 },
  },
  plugin: (db) => {
    db.addCustomVerification("vetoed", () => false);
    db.addServerFunction("whoami", (_args, { account }) => account);
  },
});
const wire = await NostrWire.open(t, node);
const live = () => node.logs.take(({ msg }) => msg === "a mirror is live", 120_000);
const holds = (key) => until(key, async () => (await wire.query(valueFilter(key))).length > 0);

t.test("the history and its authors' profiles come through the pipeline", async (t) => {
  t.equal((await live()).url, honest.url);
  t.strictSame(ids(await wire.query({})), ids(history.toSorted(newestFirst)));
});

t.test("status shows each mirror", async (t) => {
  await node.logs.take(({ problem }) => /silent/.test(problem)).catch(() => {});
  const { mirrors } = (await answer(node, "status")).nostr;
  t.match(mirrors, [
    { url: silent.url, problem: /silent for 5000 ms/ },
    { url: liar.url, stored: 0, problem: /forgeries/ },
    { url: absent, state: "down", problem: /ECONNREFUSED/ },
    { url: honest.url, state: "live", stored: history.length, forged: 0, crowded: 0 },
  ]);
  t.match((await command(node, "status")).stdout, `${honest.url}: live, 121 new events, `);
});

t.test("a new event is followed, and a request answered there", async (t) => {
  honest.push(bob.value("live", 1));
  await holds("live");
  const request = bob.request((await relayInfo(node)).pubkey, "whoami", null);
  honest.push(request);
  const reply = await honest.published.take();
  t.strictSame(reply.tags[0], ["e", request.id]);
  t.strictSame(JSON.parse(reply.content), { code: "OK", return: bob.pubkey });
});

t.test("after a break, what came during it is fetched, whatever its time", async (t) => {
  honest.hangUp();
  honest.events.push(bob.value("missed", 1), bob.value("backdated", 1, at(-1000)));
  await live();
  t.equal((await wire.query(valueFilter("missed", "backdated"))).length, 2);
  t.equal(honest.published.all.length, 1, "the node publishes nothing but replies");
});

t.test("a slow relay is waited for, and a fetch goes on where a kill left it", async (t) => {
  const asked = new Arrivals();
  let allowed = 3;
  const slow = await publicRelay(t, history, {
    cap: 20,
    async answer(found, { kinds, limit, until }) {
      if (kinds.length < 2 || limit === 1) return found;
      asked.push(until);
      await sleep(100);
      return allowed-- > 0 ? found : undefined;
    },
  });
  const first = await startNostr(t, { args: ["--mirror", slow.url] });
  await until("a fourth page to be asked for", () => asked.all.length === 4);
  await first.stop("SIGKILL");
  allowed = Infinity;
  const second = await first.restart();
  await second.logs.take(({ msg }) => msg === "a mirror is live");
  t.ok(asked.all[4] <= asked.all[2], "it does not start again at the newest");
  const held = await (await NostrWire.open(t, second)).query({});
  t.strictSame(ids(held), ids(history.toSorted(newestFirst)));
});

t.test("paging finds every event, or says that it may not have", (t) => {
  const event = fc.record({
    created_at: fc.integer({ min: 11, max: 16 }),
    kind: fc.constantFrom(1, 2),
    pubkey: fc.constantFrom("a", "b", "c"),
  });
  const events = fc.array(event, { maxLength: 60, size: "max" });
  const property = fc.asyncProperty(events, fc.integer({ min: 2, max: 12 }), async (some, cap) => {
    // One older event lets the cut be seen for what it is.
    const all = [...some, { created_at: 10, kind: 1, pubkey: "a" }];
    all.sort((a, b) => b.created_at - a.created_at);
    const got = new Set();
    const history = new History(async (filter) => {
      const page = all.filter((e) => matchFilter(filter, e)).slice(0, cap);
      page.forEach((e) => got.add(e));
      return page;
    });
    await history.fetch({ kinds: [1, 2] });
    const crowd = ({ created_at, kind }) =>
      all.filter((e) => e.created_at === created_at && e.kind === kind).length;
    for (const e of all) assert(got.has(e) || (crowd(e) > cap && history.crowded > 0));
    if (all.every((e) => crowd(e) < cap)) assert.equal(history.crowded, 0);
  });
  return fuzz(t, property);
});
