import { once } from "node:events";
import t from "tap";
import { WebSocketServer } from "ws";
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { joined, startPeer } from "#support/mesh.js";
import { startProxy } from "#support/proxy.js";
import { Arrivals, until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import { app, cutOff } from "../client/app.js";

const [ann, eve] = [p256Author(), p256Author()];
const signed = (author, key, value, options) =>
  author.record(key, value, { c: "BROADCAST", bound: true, ...options });
const send = async (wire, data) => (await wire.request({ type: "broadcast", data })).result;
const heard = (wire) =>
  wire.messages.all.filter(({ type }) => type === "broadcast").map(({ data }) => data);
const hears = (wire, value) =>
  wire.next(({ type, data }) => type === "broadcast" && data.v === value);

async function listener(t, node, ...prefixes) {
  const wire = await connect(t, node);
  for (const key of prefixes) await wire.request({ type: "listen", key });
  return wire;
}

const node = await startPeer(t, [], {
  hidden: true,
  config: {
    limits: { broadcastBytes: 2000, broadcastsPerSecond: 30, subscriptions: 3, rateWaitMs: 0 },
    rules: [
      { prefix: "staff/", allow: [ann.address] },
      { prefix: "work/", pow: 2 },
      { prefix: "slow/", writesPerMinute: 2 },
    ],
  },
  plugin: (db) =>
    db.addCustomVerification("checked/", ({ v }, _, { broadcast }) => broadcast && v !== "bad"),
});

t.test("a broadcast reaches each listener once, and no subscriber, sender or store", async (t) => {
  const [sender, twice, gone] = [
    await listener(t, node, "a/"),
    await listener(t, node, "a/", "a"),
    await listener(t, node, "a/"),
  ];
  gone.send({ type: "unlisten", key: "a/" });
  await gone.subscribe("a/");
  const sent = [signed(ann, "a/1", 1), signed(ethereumAuthor(), "a/2", 2)];
  t.same([await send(sender, sent[0]), await send(sender, sent[0])], ["Verified", "Duplicate"]);
  await send(sender, signed(ann, "b", 0));
  await send(sender, sent[1]);
  await hears(twice, 2);
  t.same(heard(twice), sent);
  t.same(await gone.keys(), []);
  t.same([...heard(sender), ...gone.messages.all.filter(({ data }) => data)], []);
});

t.test("neither a broadcast nor a record passes as the other", async (t) => {
  const wire = await connect(t, node);
  const [message, record] = [signed(ann, "x", 1), ann.record("x", 1, { bound: true })];
  t.equal(await wire.result(message), "InvalidData");
  t.equal(await wire.result({ ...message, c: null }), "KeyMismatch");
  t.equal(await send(wire, record), "InvalidData");
  t.equal(await send(wire, { ...record, c: "BROADCAST" }), "KeyMismatch");
  t.equal(await send(wire, { ...ann.record("x", 1), c: "BROADCAST" }), "InvalidData");
});

t.test("it is held to the checks, rules and verifiers of a record", async (t) => {
  const [wire, all] = [await connect(t, node), await listener(t, node, "")];
  const last = signed(ann, "checked/1", "good");
  for (const [data, result] of [
    [null, "InvalidData"],
    [{ ...last, s: signed(ann, "x", 1).s }, "InvalidSignature"],
    [{ ...last, v: 2 }, "InvalidHashNonce"],
    [{ ...last, k: "y" }, "KeyMismatch"],
    [signed(eve, ann.privateKey("x"), 1), "AddressMismatch"],
    [signed(ann, "x", 1, { t: Date.now() - 61_000 }), "Expired"],
    [signed(ann, "x", 1, { t: Date.now() + 600_000 }), "InvalidTimestamp"],
    [signed(ann, "x", "x".repeat(2000)), "TooLarge"],
    [signed(eve, "staff/1", 1), "AuthorDenied"],
    [signed(ann, "checked/1", "bad"), "CustomVerificationFailed"],
    [last, "Verified"],
  ]) {
    t.equal(await send(wire, data), result);
  }
  await hears(all, "good");
  t.same(heard(all), [last]);
});

t.test("rates and limits", async (t) => {
  const wire = await listener(t, node, "1", "2", "3");
  t.equal((await wire.request({ type: "listen", key: "4" })).result, "TooMany");
  const [first, second, third] = [1, 2, 3].map((n) => signed(ann, "slow/", n));
  await Promise.all([first, first, first].map((data) => send(wire, data)));
  t.equal(await send(wire, second), "Verified", "copies cost the author nothing");
  t.equal(await send(wire, third), "RateLimited");
  const burst = Array.from({ length: 200 }, (_, n) => signed(ann, "x", n));
  const results = await Promise.all(burst.map((data) => send(wire, data)));
  t.same(new Set(results), new Set(["Verified", "RateLimited"]));
});

t.test("it crosses the mesh, as far as each node's rules let it", async (t) => {
  const config = { rules: [{ prefix: "far/", deny: [eve.address] }] };
  const middle = await startPeer(t, [`/ip4/127.0.0.1/tcp/${node.p2pPort}`], { config });
  const far = await startPeer(t, [middle], { hidden: true });
  await Promise.all([joined(middle, node), joined(middle, far)]);
  const [wire, there] = [await connect(t, node), await listener(t, far, "far/")];
  await until(
    "gossip to flow",
    async () => (await send(wire, signed(ann, "far/", 0))) && heard(there)[0],
  );
  t.equal(await send(wire, signed(eve, "far/", "denied")), "Verified");
  await until(
    "room in the rate",
    async () => (await send(wire, signed(ann, "far/", "last"))) === "Verified",
  );
  await hears(there, "last");
  t.same(
    heard(there)
      .map(({ v }) => v)
      .filter(Boolean),
    ["last"],
  );
  t.same(await there.keys(), []);
});

t.test("the client does the work, listens across reconnects, and queues nothing", async (t) => {
  const line = await startProxy(t, node);
  const [sender, db] = [await app(t, node), await app(t, line)];
  await sender.broadcast("before/the/greeting", 1);
  const [first, second] = [new Arrivals(), new Arrivals()];
  const stop = db.onBroadcast("work/", (message) => first.push(message));
  db.onBroadcast("work/", (message) => second.push(message));
  await db.getData("a round trip");
  await sender.broadcast("work/1", { typing: true });
  t.match(await first.take(), {
    k: "work/1",
    a: sender.userAccount.getAddress(),
    v: { typing: true },
    h: /^00/,
  });
  stop();
  await t.rejects(sender.broadcast("staff/1", 1), { code: "AuthorDenied" });

  await cutOff(db, line);
  await t.rejects(db.broadcast("x", 1), { code: "Disconnected" });
  line.mend();
  await until("the reconnect", () => db.isConnected);
  await db.getData("a round trip");
  await sender.broadcast("work/2", 2);
  await second.take(({ v }) => v === 2);
  t.same([first.all.length, db.heard.all, db.errors.all], [1, [], []]);
});

t.test("the client drops what a node forges, and what its own verifiers refuse", async (t) => {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  const good = signed(ann, "x", "good");
  const offered = [
    { ...good, v: 1 },
    { ...good, s: signed(eve, "x", 1).s },
    ann.record("x", 1),
    signed(ann, "x", "rude"),
    good,
  ];
  server.on("connection", (socket) =>
    socket.on("message", (text) => {
      const { type, id } = JSON.parse(text);
      const reply = (message) => socket.send(JSON.stringify({ id, ...message }));
      if (type === "ping") reply({ type: "pong", extensions: ["records", "broadcasts"], pow: 0 });
      else for (const data of offered) reply({ type: "broadcast", data });
    }),
  );
  t.teardown(() => server.close());
  const db = await app(t, { url: `ws://127.0.0.1:${server.address().port}` });
  db.addCustomVerification("", ({ v }) => v !== "rude");
  t.same(await new Promise((resolve) => db.onBroadcast("", resolve)), good);
  t.same(
    db.errors.all.map(({ code }) => code),
    ["InvalidHashNonce", "InvalidSignature", "InvalidData"],
  );
});
