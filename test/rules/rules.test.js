import { writeFileSync } from "node:fs";
import { stringify } from "smol-toml";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { atEachDoor } from "#support/doors.js";
import { putAll, recordOfSize, times } from "#support/limits.js";
import { connect } from "#support/wire.js";

const [ann, bob] = [p256Author(), p256Author()];

function withZeros(key, zeros) {
  for (;;) {
    const record = ann.record(key, 1, { pow: zeros });
    if (record.h[zeros] !== "0") return record;
  }
}

const rules = [
  { prefix: "allow/", allow: [ann.address] },
  { prefix: "deny/", deny: [bob.address] },
  { prefix: "work/", pow: 2 },
  { prefix: "small/", recordBytes: 500 },
  { prefix: "bound/", requireBinding: true },
  { prefix: "brief/", ttlSeconds: 3600 },
];

atEachDoor(t, "each rule holds under its prefix, and only there", { rules }, async (t, door) => {
  const minutesAgo = (minutes) => ({ t: Date.now() - minutes * 60_000 });
  const within = [
    ann.record("allow/ann", 1),
    ann.record("deny/ann", 1),
    withZeros("work/enough", 2),
    recordOfSize(ann, "small/at", 500),
    ann.record("bound/yes", 1, { bound: true }),
    ann.record("brief/young", 1, minutesAgo(55)),
    recordOfSize(bob, "allow", 501, minutesAgo(61)),
  ];
  const past = {
    AuthorDenied: [bob.record("allow/bob", 1), bob.record("deny/bob", 1)],
    NoProofOfWork: [withZeros("work/short", 1)],
    TooLarge: [recordOfSize(ann, "small/past", 501)],
    BindingRequired: [ann.record("bound/no", 1)],
    Expired: [ann.record("brief/old", 1, minutesAgo(60))],
  };
  t.same(await door.offer([...within, ...Object.values(past).flat()]), [
    ...within.map(() => "Verified"),
    ...Object.entries(past).flatMap(([code, records]) => records.map(() => code)),
  ]);
  t.same(await door.wire.keys(), within.map(({ k }) => k).sort());
});

t.test("all matching rules apply: a longer prefix cannot loosen a shorter", async (t) => {
  const rules = [
    { prefix: "", recordBytes: 600, pow: 1 },
    { prefix: "app/", deny: [bob.address], pow: 0 },
    { prefix: "app/open/", allow: [ann.address, bob.address], recordBytes: 9000 },
    { prefix: "closed/", allow: [] },
  ];
  const wire = await connect(t, await startNode(t, { config: { rules } }));
  t.equal(await wire.result(ann.record("app/open/1", 1, { pow: 1 })), "Verified");
  t.equal(await wire.result(bob.record("app/open/2", 1, { pow: 1 })), "AuthorDenied");
  t.equal(await wire.result(ann.record("app/open/3", "x".repeat(600), { pow: 1 })), "TooLarge");
  t.match(await wire.put(withZeros("app/open/4", 0)), { result: "NoProofOfWork", pow: 1 });
  t.equal(await wire.result(ann.record("closed/1", 1, { pow: 1 })), "AuthorDenied");
});

t.test("a reload swaps the rules, unless the new ones are broken", async (t) => {
  const node = await startNode(t, { config: { rules: [{ prefix: "", deny: [ann.address] }] } });
  const wire = await connect(t, node);
  const results = () => putAll(wire, [ann.record("a", 1), bob.record("b", 1)]);
  const reload = (rules) => {
    writeFileSync(node.configFile, stringify({ rules }));
    node.child.kill("SIGHUP");
  };
  t.same(await results(), ["AuthorDenied", "Verified"]);

  reload([{ prefix: "", deny: [bob.address] }]);
  await node.logs.take(({ msg }) => msg === "reloaded");
  t.same(await results(), ["Verified", "AuthorDenied"]);
  t.ok(await wire.get("b"), "what was stored stays");

  reload([{ prefix: "", deny: ["nobody"] }]);
  await node.logs.take((line) => line.level >= 40 && /rules/.test(JSON.stringify(line)));
  t.same(await results(), ["Verified", "AuthorDenied"]);
});

const oneAMinute = { rules: [{ prefix: "chat/", writesPerMinute: 1 }] };

atEachDoor(t, "a write far past an author's rate is refused", oneAMinute, async (t, door) => {
  const within = [ann.record("chat/1", 1), bob.record("chat/2", 1), ann.record("other", 1)];
  t.same(await door.offer(within), ["Verified", "Verified", "Verified"]);
  t.same(await door.offer([ann.record("chat/3", 1)]), ["RateLimited"]);
});

t.test("a write just past the rate waits its turn", async (t) => {
  const config = { rules: [{ prefix: "", writesPerMinute: 120 }] };
  const wire = await connect(t, await startNode(t, { config }));
  const records = times(124, (n) => ann.record(`key/${n}`, n));
  const started = performance.now();
  t.same(new Set(await putAll(wire, records)), new Set(["Verified"]));
  t.ok(performance.now() - started >= 1900, "the last four took half a second each");
});

t.test("nobody can use up another's rate with replays or forgeries", async (t) => {
  const config = { rules: [{ prefix: "", writesPerMinute: 3 }], limits: { rateWaitMs: 0 } };
  const wire = await connect(t, await startNode(t, { config }));
  const [old, current] = [ann.record("key", 1), ann.record("key", 2)];
  await putAll(wire, [old, current]);
  const forged = { ...ann.record("key", 3), s: old.s };
  for (let round = 0; round < 5; round++) await putAll(wire, [old, current, forged]);
  t.equal(await wire.result(ann.record("key", 4)), "Verified");
  t.match(await wire.put(ann.record("key", 5)), { result: "RateLimited", message: /in \d+ s/ });
});
