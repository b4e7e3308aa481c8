import t from "tap";
import { lengthPrefix } from "#src/protocol/length-prefix.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { closedWith, onEachTransport, putAll, times } from "#support/limits.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const MESSAGE_BYTES = (1024 + 64) * 1024;

function pingOfSize(bytes) {
  const ping = (padding) => JSON.stringify({ type: "ping", id: "large", to: [], padding });
  return ping("x".repeat(bytes - ping("").length));
}

t.test("with the default limits", async (t) => {
  const node = await startNode(t);

  onEachTransport(t, "a message past the limit closes the connection", async (t, transport) => {
    const wire = await connect(t, node, { transport });
    t.equal(wire.pong.messageBytes, MESSAGE_BYTES);
    wire.sendText(pingOfSize(MESSAGE_BYTES));
    t.match(await wire.next(({ id }) => id === "large"), { type: "pong" });
    wire.sendText(pingOfSize(MESSAGE_BYTES + 1));
    t.equal(await closedWith(wire), "TooLarge");
  });

  onEachTransport(t, "its length alone is enough to refuse it", async (t, transport) => {
    const wire = await connect(t, node, { transport });
    const header = Buffer.of(0x81, 0xff, 0, 0, 0, 0, 0x40, 0, 0, 0);
    if (wire.socket) wire.socket._socket.write(header);
    else wire.stream.send(Uint8Array.from(lengthPrefix(2 ** 30)));
    t.equal(await closedWith(wire), "TooLarge");
    if (wire.socket) t.match(await wire.closed, { code: 1009, reason: /^TooLarge/ });
  });

  onEachTransport(t, "a connection has 1,000 subscriptions", async (t, transport) => {
    const wire = await connect(t, node, { transport, ping: { extensions: ["records"] } });
    const subscribe = async (key) => {
      const { type, result } = await wire.request({ type: "subscribe", key });
      return result ?? type;
    };
    const replies = await Promise.all(times(1000, (n) => subscribe(`prefix/${n}/`)));
    t.same(new Set(replies), new Set(["subscribeAck"]));
    t.equal(await subscribe("one more"), "TooMany");
    t.equal(await subscribe("prefix/0/"), "subscribeAck", "a repeat takes no place");
    wire.send({ type: "unsubscribe", key: "prefix/0/" });
    t.equal(await subscribe("k".repeat(1025)), "TooLarge");
    t.equal(await subscribe("k".repeat(1024)), "subscribeAck");
  });

  t.test("refusals do not flood the log", async (t) => {
    const wire = await connect(t, node);
    await putAll(
      wire,
      times(2000, () => ({ k: "not a record" })),
    );
    const { suppressed } = await node.logs.take(({ msg }) => msg.includes('like "put refused"'));
    const lines = node.logs.all.filter(({ msg }) => msg === "put refused").length;
    t.ok(suppressed > 0 && lines <= 20, `${lines} lines`);
  });
});

t.test("replies", async (t) => {
  const plugin = (db) => db.addServerFunction("text", (length) => "x".repeat(length));
  const config = { limits: { queryKeys: 20, replyBytes: 1000 } };
  const node = await startNode(t, { config, plugin });
  const keys = (prefix, count, bytes) =>
    times(count, (n) => `${prefix}${n + 10}`.padEnd(bytes, "x"));
  const all = [keys("a", 20, 3), keys("b", 21, 3), keys("c", 10, 100), keys("d", 11, 100)];
  await putAll(
    await connect(t, node),
    all.flat().map((key) => ann.record(key, 1)),
  );

  onEachTransport(t, "a query says when it is cut, and can go on", async (t, transport) => {
    const wire = await connect(t, node, { transport });
    const page = async (key) => {
      const { keys, more } = await wire.request({ type: "query", key, limit: 1e6 });
      return [keys.length, more];
    };
    t.same(await page("a"), [20, undefined]);
    t.same(await page("b"), [20, true]);
    t.same(await page("c"), [10, undefined]);
    t.same(await page("d"), [10, true]);
    t.same(await wire.keys(), all.flat());
  });

  onEachTransport(t, "a function's result has a bound", async (t, transport) => {
    const wire = await connect(t, node, { transport });
    const call = (bytes) => wire.request({ type: "function", function: "text", args: bytes - 2 });
    t.match(await call(1000), { code: "OK" });
    t.match(await call(1001), { code: "ERR", return: /1000 bytes/ });
  });
});
