import { writeFileSync } from "node:fs";
import { setTimeout as stall } from "node:timers/promises";
import t from "tap";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { agreement, cable, joined, left, startPeer } from "#support/mesh.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const many = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const refusal = (node, result) => node.logs.take((line) => line.result === result);

t.jobs = 3;

t.test("a node that is killed during writes catches up", async (t) => {
  const source = await startNode(t);
  let victim = await startPeer(t, [source]);
  const writer = await connect(t, source);
  for (let round = 0; round < 3; round++) {
    const watcher = await connect(t, victim);
    await watcher.subscribe(`r${round}-`);
    const writes = many(1000, (n) => writer.put(ann.record(`r${round}-${n}`, n)));
    await watcher.next(({ type }) => type === "put");
    await victim.stop("SIGKILL");
    await writes;
    victim = await victim.restart();
  }
  t.equal((await agreement(t, [source, victim])).length, 3000);
});

t.test("a record that needs a later one is tried again", async (t) => {
  const source = await startNode(t);
  const writer = await connect(t, source);
  await writer.put(ann.record("post", "hello"));
  const plugin = (db) => {
    db.addCustomVerification("post", async ({ a }) => (await db.getData(`:${a}.profile`)) !== null);
  };
  const node = await startPeer(t, [source], { plugin });
  await refusal(node, "CustomVerificationFailed");
  await writer.put(ann.record(ann.privateKey("profile"), "Ann"));
  t.equal((await agreement(t, [source, node])).length, 2);
});

t.test("records past a rate rule arrive later", async (t) => {
  const source = await startNode(t);
  const writer = await connect(t, source);
  await many(130, (n) => writer.put(ann.record(`k${n}`, n)));
  const config = { rules: [{ prefix: "", writesPerMinute: 120 }] };
  const node = await startPeer(t, [source], { config });
  await refusal(node, "RateLimited");
  t.equal((await agreement(t, [source, node])).length, 130);
});

t.test("a record from a clock that is ahead arrives when its time has come", async (t) => {
  const source = await startNode(t);
  const slowClock = "data:text/javascript,const{now}=Date;Date.now=()=>now()-4000";
  const node = await startPeer(t, [source], { nodeArgs: ["--import", slowClock] });
  await joined(node, source);
  await (await connect(t, source)).put(ann.record("soon", 1, { t: Date.now() + 30_000 }));
  await refusal(node, "InvalidTimestamp");
  t.equal((await agreement(t, [source, node])).length, 1);
});

t.test("a node keeps to its own limits, and takes what a reload allows", async (t) => {
  const source = await startNode(t);
  const writer = await connect(t, source);
  const sized = (key, bytes) => {
    const empty = JSON.stringify(ann.record(key, "")).length;
    return ann.record(key, "x".repeat(bytes - empty));
  };
  const fill = (tag) =>
    Promise.all(
      [
        sized(`fits-${tag}`, 1000),
        sized(`over-${tag}`, 1001),
        sized(`huge-${tag}`, 1_000_000),
        ann.record(`key-${tag}`.padEnd(20, "k"), 1),
        ann.record(`key-${tag}`.padEnd(21, "k"), 1),
        ann.record(`deep-${tag}`, [[1]]),
        ann.record(`deeper-${tag}`, [[[1]]]),
        ann.record(`denied-${tag}`, 1),
      ].map((record) => writer.put(record)),
    );
  await fill("sync");
  const limits = { recordBytes: 1000, keyBytes: 20, nesting: 2 };
  const config = { limits, rules: [{ prefix: "denied", deny: [ann.address] }] };
  const node = await startPeer(t, [source], { config });
  const reader = await connect(t, node);
  await reader.subscribe("last");
  await reader.subscribe("denied");
  await joined(source, node);
  await fill("live");
  await writer.put(ann.record("last", 1));
  await reader.pushed("last");

  const both = (name) => [`${name}-live`, `${name}-sync`];
  const taken = [...both("deep"), ...both("fits"), ...both("key").map((k) => k.padEnd(20, "k"))];
  t.same(
    await until("seven keys", async () => {
      const keys = await reader.keys();
      return keys.length >= 7 && keys;
    }),
    [...taken, "last"],
  );

  writeFileSync(node.configFile, "");
  node.child.kill("SIGHUP");
  t.ok(await reader.pushed("denied-sync"));
  t.notOk(node.logs.all.some(({ msg }) => /left/.test(msg)));
  t.equal((await answer(node, "status")).mesh.forgeries, 0);
});

t.test("what has expired does not come back from a peer that keeps it", async (t) => {
  const keeper = await startNode(t);
  const node = await startPeer(t, [keeper], { config: { rules: [{ prefix: "", ttlSeconds: 3 }] } });
  const reader = await connect(t, node);
  await reader.put(ann.record("brief", 1));
  await agreement(t, [keeper], (all) => all.length === 1);
  await until("expiry", async () => (await reader.get("brief")) === null);
  await node.stop();
  await (await connect(t, keeper)).put(ann.record("stale", 1, { t: Date.now() - 60_000 }));
  const again = await node.restart();
  await refusal(again, "Expired");
  // A read would hide them even if they were stored.
  await until("the sweep", async () => (await answer(again, "status")).store.records === 0);
  t.notOk((await answer(again, "status")).puts.Verified);
});

t.test("a node that was suspended for 30 s catches up", async (t) => {
  const source = await startNode(t);
  const node = await startPeer(t, [source]);
  await joined(source, node);
  node.child.kill("SIGSTOP");
  const writer = await connect(t, source);
  await many(500, (n) => writer.put(ann.record(`k${n}`, n)));
  t.match(await left(source, node), { reason: /silent for 30000 ms/ });
  node.child.kill("SIGCONT");
  t.equal((await agreement(t, [source, node])).length, 500);
});

t.test("a link that stalls for 15 s is kept, and carries on", async (t) => {
  const source = await startPeer(t, [], { hidden: true });
  const link = await cable(t, source);
  const node = await startPeer(t, [link], { hidden: true });
  await Promise.all([joined(source, node), joined(node, source)]);
  link.stall();
  const [here, there] = await Promise.all([connect(t, source), connect(t, node)]);
  await many(200, (n) => (n % 2 ? here : there).put(ann.record(`k${n}`, n)));
  await stall(15_000);
  link.mend();
  t.equal((await agreement(t, [source, node])).length, 200);
  const departures = [...source.logs.all, ...node.logs.all].filter(
    ({ msg }) => msg === "a peer left",
  );
  t.same(departures, []);
});
