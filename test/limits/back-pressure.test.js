// Past a rate or a number in flight, a client is held back, and loses nothing.
import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { onEachTransport, putAll, recordOfSize, times } from "#support/limits.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();

/** Holds every put and every call of `wait` until `release`, and counts the messages it was given. */
function plugin(db) {
  const { promise, resolve } = Promise.withResolvers();
  const started = [];
  for (let n = 0; n < 100; n++) db.addIdListener(`held ${n}`, () => started.push(Date.now()));
  db.addCustomVerification("", () => promise);
  db.addServerFunction("wait", () => promise);
  db.addServerFunction("started", () => started);
  db.addServerFunction("release", () => resolve(true));
}

async function heldNode(t, limits) {
  const config = { limits: { verifierMs: 120_000, functionMs: 120_000, ...limits } };
  const node = await startNode(t, { config, plugin });
  const observer = await connect(t, node);
  const call = async (name) =>
    (await observer.request({ type: "function", function: name })).return;
  const startedExactly = async (count) => {
    await until(`${count} to start`, async () => (await call("started")).length >= count);
    // Each of these round trips gives the node a turn in which it could start another.
    for (let turn = 0; turn < 20; turn++) await call("started");
    return (await call("started")).length === count;
  };
  return { node, call, startedExactly };
}

const put = (bytes) => (n) => ({ type: "put", data: recordOfSize(ann, `key ${n}`, bytes) });
const wait = () => ({ type: "function", function: "wait" });

for (const [limits, make] of [
  [{ putsInFlight: 5 }, put(500)],
  [{ callsInFlight: 5 }, wait],
  [{ inFlightBytes: 100_000 }, put(20_000)],
]) {
  onEachTransport(t, `at ${Object.keys(limits)}, the next waits`, async (t, transport) => {
    const { node, call, startedExactly } = await heldNode(t, limits);
    const wire = await connect(t, node, { transport });
    const replies = times(50, (n) => wire.request({ ...make(n), id: `held ${n}` }));
    t.ok(await startedExactly(5));
    await call("release");
    const results = (await Promise.all(replies)).map(({ result, code }) => result ?? code);
    t.same(new Set(results), new Set([make === wait ? "OK" : "Verified"]));
  });
}

t.test("at totalInFlightBytes, large messages wait and small ones pass", async (t) => {
  const { node, call, startedExactly } = await heldNode(t, { totalInFlightBytes: 100_000 });
  const wires = await Promise.all(times(8, () => connect(t, node)));
  const replies = wires.map((wire, n) => wire.request({ ...put(20_000)(n), id: `held ${n}` }));
  t.ok(await startedExactly(5));
  await call("release");
  t.same(new Set((await Promise.all(replies)).map(({ result }) => result)), new Set(["Verified"]));
});

t.test("at totalPutsInFlight, a client waits once it has 16 of its own", async (t) => {
  const { node, call, startedExactly } = await heldNode(t, { totalPutsInFlight: 30 });
  const replies = [];
  for (const [first, started] of [
    [0, 30],
    [50, 46],
  ]) {
    const wire = await connect(t, node);
    const ids = times(50, (n) => first + n);
    replies.push(...ids.map((n) => wire.request({ ...put(500)(n), id: `held ${n}` })));
    t.ok(await startedExactly(started));
  }
  await call("release");
  t.same(new Set((await Promise.all(replies)).map(({ result }) => result)), new Set(["Verified"]));
});

onEachTransport(t, "past messagesPerSecond, messages are slowed", async (t, transport) => {
  const { node, call } = await heldNode(t, { messagesPerSecond: 40 });
  const wire = await connect(t, node, { transport, ping: false });
  await Promise.all(times(100, (n) => wire.request({ type: "ping", id: `held ${n}` })));
  const started = await call("started");
  t.equal(started.length, 100);
  t.ok(started[99] - started[0] >= 1400, "the 60 past the first 40 take a second and a half");
});

onEachTransport(
  t,
  "a client that sends and leaves has all its puts stored",
  async (t, transport) => {
    const node = await startNode(t, { config: { limits: { putsInFlight: 2 } } });
    const [wire, reader] = await Promise.all([connect(t, node, { transport }), connect(t, node)]);
    await reader.subscribe("key 199");
    for (let n = 0; n < 200; n++) wire.send({ type: "put", data: ann.record(`key ${n}`, n) });
    await (wire.socket ?? wire.stream).close();
    await reader.pushed("key 199");
    t.equal((await reader.keys()).length, 200);
  },
);

onEachTransport(t, "a burst far past every window arrives whole", async (t, transport) => {
  const wire = await connect(t, await startNode(t), { transport });
  const records = times(600, (n) => ann.record(`key ${n}`, "x".repeat(20_000)));
  t.same(new Set(await putAll(wire, records)), new Set(["Verified"]));
});
