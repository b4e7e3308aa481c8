import { once } from "node:events";
import { connect } from "node:net";
import t from "tap";
import { encodeFrame } from "#src/protocol/length-prefix.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { libp2pPeer } from "#support/libp2p.js";
import { until } from "#support/wait.js";
import { CALLERS, openStream, post, request } from "./callers.js";

const KiB = 1024;
const MAX_REQUEST = 2 * KiB + 64 * KiB;

const refusal = (result) => ({ error: { code: -32000, data: { result } } });
const padded = (call, bytes) => JSON.stringify(call).padEnd(bytes);
const head = (bytes) => `POST /rpc HTTP/1.1\r\nhost: node\r\ncontent-length: ${bytes}\r\n\r\n`;

function plugin(db) {
  const waiting = [];
  db.addServerFunction("wait", () => new Promise((resolve) => waiting.push(resolve)));
  db.addServerFunction("waiting", () => waiting.length);
  db.addServerFunction("release", () => waiting.splice(0).forEach((resolve) => resolve()));
  db.addServerFunction("text", (length) => "x".repeat(length));
}

function rawSocket(t, node) {
  const socket = connect(node.port, "127.0.0.1").setEncoding("utf8");
  t.teardown(() => socket.destroy());
  socket.text = "";
  return socket.on("data", (text) => (socket.text += text));
}

function held(node, count) {
  const send = CALLERS.http(t, node);
  const waiting = async () => (await send(request("call", ["waiting"]))).result === count;
  return until(`${count} calls to wait`, waiting);
}

t.test("sizes and counts", async (t) => {
  const limits = { recordBytes: 2 * KiB, rpcBatch: 3, replyBytes: 4 * KiB, queryKeys: 2 };
  const node = await startNode(t, {
    plugin,
    config: { limits: { ...limits, callsInFlight: 2, streams: 4, totalInFlightBytes: 100 * KiB } },
  });
  const release = () => post(node, request("call", ["release"]));

  for (const [name, caller] of Object.entries(CALLERS)) {
    t.test(`over ${name}`, async (t) => {
      const send = await caller(t, node);
      const miss = request("get", ["none"]);
      t.equal((await send(padded(miss, MAX_REQUEST))).result, null, "the largest request");
      t.match(await send(padded(miss, MAX_REQUEST + 1)), refusal("TooLarge"));

      t.equal((await send([miss, miss, miss])).length, 3, "the largest batch");
      t.match(await send([miss, miss, miss, miss]), refusal("TooMany"));

      const room = limits.replyBytes - '{"jsonrpc":"2.0","id":1,"result":""}'.length;
      const afterText = async (length) =>
        (await send([request("call", ["text", length]), miss]))[1];
      t.equal((await afterText(room)).result, null, "the most replies of a batch");
      t.match(await afterText(room + 1), refusal("TooLarge"));

      const put = (n) => send(request("put", [p256Author().record(`${name}${n}`, n)]));
      const page = async () => (await send(request("query", [name, null, 99]))).result;
      await Promise.all([put(1), put(2)]);
      t.match(await page(), { keys: { length: 2 }, more: false }, "the largest page");
      await put(3);
      t.match(await page(), { keys: { length: 2 }, more: true });
    });
  }

  t.test("a body that does not announce its size is counted as it comes", async (t) => {
    const status = async (bytes) => {
      const body = new Blob([padded(request("info"), bytes)]).stream();
      return (await fetch(`${node.http}/rpc`, { method: "POST", body, duplex: "half" })).status;
    };
    t.same([await status(MAX_REQUEST), await status(MAX_REQUEST + 1)], [200, 413]);
  });

  t.test("requests that wait on one HTTP connection", async (t) => {
    const socket = rawSocket(t, node);
    socket.write((head(100) + padded(request("call", ["wait"]), 100)).repeat(3));
    await held(node, 2);
    await release();
    await until("three replies", () => socket.text.includes("TooMany"));
    t.same(socket.text.match(/(?<=HTTP\/1.1 )\d+/g), ["200", "200", "503"]);
  });

  t.test("streams of one libp2p connection", async (t) => {
    const send = await CALLERS.libp2p(t, node);
    const calls = [1, 2, 3, 4].map(() => send(request("call", ["wait"])));
    await held(node, 4);
    t.equal(await send(request("info")).catch(() => {}), undefined, "the fifth is reset");
    await release();
    for (const reply of await Promise.all(calls)) t.equal(reply.result, null);
  });

  t.test("the bytes of all requests, which a caller who leaves gives back", async (t) => {
    const status = async (bytes) => (await post(node, padded(request("info"), bytes))).status;
    const socket = rawSocket(t, node);
    socket.write((head(30 * KiB) + padded(request("call", ["wait"]), 30 * KiB)).repeat(2));
    await held(node, 2);
    t.same([await status(40 * KiB), await status(40 * KiB + 1)], [200, 503]);
    socket.destroy();
    await release();
    await until("room", async () => (await status(MAX_REQUEST)) === 200);
  });
});

t.test("replies that nobody takes hold up new requests, until their caller leaves", async (t) => {
  const node = await startNode(t, { plugin, config: { limits: { totalUnsentBytes: KiB } } });
  const send = CALLERS.http(t, node);
  const room = KiB - '{"jsonrpc":"2.0","id":1,"result":""}'.length;
  const peer = await libp2pPeer(t);
  for (const [length, expected] of [
    [room, undefined],
    [room + 1, "TooMany"],
  ]) {
    const { stream, reply } = await openStream(peer, node);
    stream.send(encodeFrame(JSON.stringify(request("call", ["text", length]))));
    await reply;
    t.equal((await send(request("get", ["k"]))).error?.data.result, expected);
    await stream.close();
    await until("room", async () => (await send(request("get", ["k"]))).result === null);
  }
});

t.test("replies that wait on a libp2p connection hold up that connection only", async (t) => {
  const node = await startNode(t, { plugin, config: { limits: { unsentBytes: 2048 * KiB } } });
  const peer = await libp2pPeer(t);
  const send = await CALLERS.libp2p(t, node, peer);
  const streams = [];
  while (streams.length < 2) {
    const { stream, reply } = await openStream(peer, node);
    stream.send(encodeFrame(JSON.stringify(request("call", ["text", 1024 * KiB]))));
    await reply;
    streams.push(stream);
  }
  t.match(await send(request("info")), refusal("TooMany"));
  t.ok((await CALLERS.http(t, node)(request("info"))).result);
  await streams[0].close();
  await until("room", async () => (await send(request("info"))).result);
});

t.test("a request that runs out of time", async (t) => {
  const limits = { requestMs: 1500, functionMs: 60_000 };
  const node = await startNode(t, { plugin, config: { limits } });
  const wait = JSON.stringify(request("call", ["wait"], "slow"));

  t.test("leaves its libp2p connection open", async (t) => {
    const peer = await libp2pPeer(t);
    const send = await CALLERS.libp2p(t, node, peer);
    const silent = await openStream(peer, node);
    const [connection] = peer.getConnections();
    t.match(await send(wait), { id: "slow", ...refusal("Timeout") });
    t.match(await silent.reply, refusal("Timeout"));
    await once(silent.stream, "close");
    t.ok((await send(request("info"))).result);
    t.same(
      peer.getConnections().map(({ id }) => id),
      [connection.id],
    );
  });

  t.test("leaves its HTTP connection open, unless its body never came", async (t) => {
    const socket = rawSocket(t, node);
    socket.write(head(wait.length) + wait);
    await until("the reply", () => socket.text.includes("Timeout"));
    socket.write(`${head(100)}{`);
    await once(socket, "close");
    t.same(socket.text.match(/(?<=HTTP\/1.1 )\d+/g), ["200", "408"]);
  });
});

t.test("a stopping node answers the request that it has", async (t) => {
  const node = await startNode(t, {
    plugin: (db) =>
      db.addServerFunction("stop", () => {
        process.kill(process.pid, "SIGTERM");
        return new Promise((resolve) => process.once("SIGTERM", () => setTimeout(resolve, 50, 1)));
      }),
  });
  t.match(await CALLERS.http(t, node)(request("call", ["stop"])), { result: 1 });
  t.equal(await node.exited, 0);
});
