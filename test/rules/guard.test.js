// What the replay guard and a time to live cost.
import t from "tap";
import { Expiry } from "#src/relay/expiry.js";
import { Policy } from "#src/relay/policy.js";
import { p256Author } from "#support/authors.js";
import { times } from "#support/limits.js";
import { openRelay } from "#support/relay.js";

const DAY = 86_400_000;
const ann = p256Author();
const { signal } = new AbortController();
const result = async (relay, record, trust) =>
  (await relay.put(record, { kind: "client", id: "client" }, trust)).result;
const guardRows = ({ store }) => store.load(({ totals }) => totals.signatures);

t.test("a superseded record that adds a row counts against its author's rate, once", async (t) => {
  const relay = openRelay(t, { rateWaitMs: 0 });
  const rules = [{ prefix: "", writesPerMinute: 3 }];
  relay.configure(relay.hooks, new Policy({ ...relay.config, rules }));
  const [held, first, second, third] = times(4, (n) => ann.record("key", n, { t: 1.7e12 - n }));
  const results = [];
  for (const record of [held, first, first, first, second, third]) {
    results.push(await result(relay, record));
  }
  t.same(results, ["Verified", ...times(4, () => "Superseded"), "RateLimited"]);
  t.equal(guardRows(relay), 3);
});

t.test("a guard that forgets by age takes no unbound record from before then", async (t) => {
  const relay = openRelay(t);
  const { limits } = relay.config;
  const aged = (key, days, options) =>
    ann.record(key, 1, { t: Date.now() - days * DAY, ...options });
  const [old, young] = [aged("old", 10), aged("young", 2)];
  for (const record of [old, young]) await result(relay, record);
  const terms = { now: Date.now(), limits: { ...limits, guardDays: 5 } };
  await new Expiry(relay.store, signal).forgetPlacements(terms);
  t.equal(guardRows(relay), 1);

  // The relay's own setting is off, as it is once an operator has taken it back.
  t.equal(await result(relay, { ...old, k: "copy" }), "Expired");
  t.equal(await result(relay, { ...young, k: "copy" }), "KeyMismatch");
  t.equal(await result(relay, old), "Duplicate");
  t.equal(await result(relay, aged("bound", 20, { bound: true })), "Verified");
  t.equal(await result(relay, aged("a member's", 20), { member: true }), "Verified");
  t.equal(guardRows(relay), 1);
});

t.test("after its first sweep, expiry reads only the records whose time has come", async (t) => {
  const relay = openRelay(t);
  const { store } = relay;
  const start = Date.now() - 100_000;
  await Promise.all(
    times(50, (n) => result(relay, ann.record(`k${n}`, n, { t: start + n * 1000 }))),
  );
  const rules = [{ prefix: "k", ttlSeconds: 10 }];
  const expiry = new Expiry(store, signal);
  await expiry.sweep(rules, start);
  const [ranges, fetches] = ["range", "fetch"].map((name) => t.capture(store, name, store[name]));

  await expiry.sweep(rules, start + 5000);
  t.same([ranges(), fetches()], [[], []]);
  await expiry.sweep(rules, start + 12_000);
  t.same([ranges().length, fetches().length], [0, 1]);
  t.equal(store.status().records, 47);
});
