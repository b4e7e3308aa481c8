import t from "tap";
import { lengthPrefix } from "#src/protocol/length-prefix.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { closedWith, onEachTransport, resumeReading, stopReading, times } from "#support/limits.js";
import { connectPatiently } from "#support/patient.js";
import { connect } from "#support/wire.js";

const MiB = 1024 * 1024;
const ann = p256Author();
const large = (key) => ann.record(key, "x".repeat(MiB / 4));
const drops = (node) => node.logs.all.filter(({ reason }) => reason === "TooSlow").length;

/** Writes until the node drops someone, and returns the mebibytes that it took. */
async function writeUntilDrop(node, writer) {
  let count = 0;
  while (drops(node) === 0 && count < 400) await writer.put(large(`feed/${count++ % 4}`));
  return count / 4;
}

onEachTransport(t, "a subscriber that stops reading is dropped, and told", async (t, transport) => {
  const node = await startNode(t);
  const [slow, writer] = await Promise.all([
    connectPatiently(t, node, transport),
    connect(t, node),
  ]);
  await Promise.all([slow.subscribe("feed/"), writer.subscribe("feed/")]);
  stopReading(slow);
  const written = await writeUntilDrop(node, writer);
  // A socket's buffers hold some more. A libp2p stream holds its window.
  t.ok(written > 8 && written < (slow.socket ? 40 : 10), `after ${written} MiB`);
  resumeReading(slow);
  t.equal(await closedWith(slow), "TooSlow");
  await writer.keys();
  t.equal(writer.messages.all.filter(({ type }) => type === "put").length, written * 4);
});

onEachTransport(t, "one that is less than 8 MiB behind loses nothing", async (t, transport) => {
  const node = await startNode(t);
  const [slow, writer] = await Promise.all([
    connectPatiently(t, node, transport),
    connect(t, node),
  ]);
  await slow.subscribe("feed/");
  stopReading(slow);
  const keys = times(31, (n) => `feed/${n}`);
  for (const key of keys) await writer.put(large(key));
  resumeReading(slow);
  await slow.pushed("feed/30");
  t.same(
    slow.messages.all.flatMap(({ data }) => data?.k ?? []),
    keys,
  );
});

onEachTransport(t, "one that asks faster than it reads is held back", async (t, transport) => {
  const node = await startNode(t, { config: { limits: { unsentBytes: MiB } } });
  const [slow, other] = await Promise.all([connectPatiently(t, node, transport), connect(t, node)]);
  await other.put(large("key"));
  stopReading(slow);
  const replies = times(80, () => slow.request({ type: "get", key: "key" }));
  for (let turn = 0; turn < 100; turn++) await other.keys();
  resumeReading(slow);
  t.equal((await Promise.all(replies)).length, 80);
  t.equal(drops(node), 0);
});

onEachTransport(t, "past totalUnsentBytes, the furthest behind goes", async (t, transport) => {
  const limits = { unsentBytes: 1024 * MiB, totalUnsentBytes: 4 * MiB };
  const node = await startNode(t, { config: { limits } });
  const [far, near] = await Promise.all(times(2, () => connectPatiently(t, node, transport)));
  const writer = await connect(t, node);
  await Promise.all([far.subscribe("feed/"), near.subscribe("news")]);
  [far, near].forEach(stopReading);
  for (const key of ["news/1", "news/2", "news/3"]) await writer.put(large(key));
  t.ok((await writeUntilDrop(node, writer)) > 3);
  [far, near].forEach(resumeReading);
  await far.closed;
  t.ok(await near.pushed("news/3"));
  t.equal(drops(node), 1);
});

onEachTransport(t, "past totalUnreadBytes, the largest half message goes", async (t, transport) => {
  const node = await startNode(t, { config: { limits: { totalUnreadBytes: MiB } } });
  const begin = async (sent) => {
    const wire = await connectPatiently(t, node, transport);
    const text = JSON.stringify({ type: "ping", id: "slow", padding: "x".repeat(1_000_000) });
    const send = (part, fin) =>
      wire.socket?.send(part, { fin }) ?? wire.stream?.send(Buffer.from(part));
    wire.stream?.send(Uint8Array.from(lengthPrefix(text.length)));
    send(text.slice(0, sent), false);
    return { wire, finish: () => send(text.slice(sent), true) };
  };
  const [larger, smaller] = [await begin(900_000), await begin(300_000)];
  t.equal(await closedWith(larger.wire), "TooSlow");
  smaller.finish();
  t.match(await smaller.wire.next(({ id }) => id === "slow"), { type: "pong" });
});
