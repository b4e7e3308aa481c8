// Damaged bytes at each layer below the messages: HTTP, WebSocket frames, multistream and yamux.
import assert from "node:assert/strict";
import { connect as connectTcp, isIP } from "node:net";
import fc from "fast-check";
import t from "tap";
import { addressGroup, AddressRanges, clientAddress } from "#src/network/addresses.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { damage, edits, fuzz } from "#support/fuzz.js";
import { complaints } from "#support/limits.js";
import { connectPatiently } from "#support/patient.js";
import { connect } from "#support/wire.js";

const UPGRADE = [
  "GET / HTTP/1.1",
  "host: node",
  "connection: upgrade",
  "upgrade: websocket",
  "sec-websocket-version: 13",
  "sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==",
  "\r\n",
].join("\r\n");
const MULTISTREAM = "\x13/multistream/1.0.0\n\x07/noise\n\x00\x20" + "k".repeat(32);

/** A client's frame, masked with zeros. */
function frame(first, text) {
  const payload = Buffer.from(text);
  const length =
    payload.length < 126 ? [0x80 | payload.length] : [0xfe, payload.length >> 8, payload.length];
  return Buffer.concat([Buffer.of(first, ...length, 0, 0, 0, 0), payload]);
}

/** Sends the bytes, closes its side, and waits for the node to close the other. */
function pour(port, bytes) {
  const socket = connectTcp(port, "127.0.0.1").on("error", () => {});
  socket.resume().end(bytes);
  return new Promise((resolve) => socket.on("close", () => resolve()));
}

t.test("a node outlives damaged bytes, and stores no changed record", async (t) => {
  const node = await startNode(t);
  const steady = await connect(t, node);
  const record = p256Author().record("key", "the value", { bound: true });
  const put = JSON.stringify({ type: "put", id: "1", data: record });
  const frames = Buffer.concat([
    frame(0x81, '{"type":"ping","id":"0"}'),
    frame(0x01, put.slice(0, 50)),
    frame(0x89, "between fragments"),
    frame(0x80, put.slice(50)),
    frame(0x88, ""),
  ]);
  const upgraded = (bytes) => Buffer.concat([Buffer.from(UPGRADE), bytes]);
  const layers = {
    "an upgrade": (changes) => pour(node.port, damage(UPGRADE, changes)),
    "a request": (changes) =>
      pour(node.port, damage("GET /info?a HTTP/1.1\r\nhost: n\r\n\r\n", changes)),
    "WebSocket frames": (changes) => pour(node.port, upgraded(damage(frames, changes))),
    "libp2p over TCP": (changes) => pour(node.p2pPort, damage(MULTISTREAM, changes)),
    "libp2p over WebSocket": (changes) =>
      pour(node.port, upgraded(frame(0x82, damage(MULTISTREAM, changes)))),
  };
  await pour(node.port, upgraded(frames));
  await steady.subscribe("key");
  t.same(await steady.pushed("key"), record, "undamaged, the frames are a put");
  for (const [name, send] of Object.entries(layers)) {
    await t.test(name, (t) => fuzz(t, fc.asyncProperty(edits, send), { share: 0.3 }));
  }

  const yamuxFrame = fc
    .tuple(fc.nat(4), fc.nat(15), fc.nat(9), fc.oneof(fc.nat(40), fc.nat()), fc.uint8Array())
    .map(([type, flags, stream, length, payload]) => {
      const header = Buffer.of(0, type, 0, flags, 0, 0, 0, stream, 0, 0, 0, 0);
      header.writeUInt32BE(length, 8);
      return type === 0
        ? Buffer.concat([header, Buffer.concat([payload], Math.min(length, 40))])
        : header;
    });
  const { peer } = await connectPatiently(t, node, "libp2p-tcp");
  const sendYamux = async (frames) => {
    await connect(t, node, { transport: "libp2p-tcp", peer });
    const [connection] = peer.getConnections();
    connection.muxer.send(Buffer.concat(frames));
    await steady.keys();
    connection.abort(new Error("done"));
  };
  const yamuxFrames = fc.array(yamuxFrame, { minLength: 1 });
  await t.test("yamux frames", (t) =>
    fuzz(t, fc.asyncProperty(yamuxFrames, sendYamux), { share: 0.05 }),
  );

  t.same(await steady.keys(), ["key"]);
  t.match(await steady.get("key"), { v: record.v, h: record.h });
  t.same(complaints(node), []);
});

t.test("any X-Forwarded-For gives an address, and only a proxy's is believed", (t) => {
  const proxies = new AddressRanges(["10.0.0.0/8"]);
  const hop = fc.oneof(fc.ipV4(), fc.ipV6(), fc.string(), fc.constant("10.0.0.2"));
  const check = (hops, changes) => {
    const headers = { "x-forwarded-for": damage(hops.join(", "), changes).toString("latin1") };
    const seen = (remoteAddress) => clientAddress({ headers, socket: { remoteAddress } }, proxies);
    assert.equal(seen("192.0.2.1"), "192.0.2.1");
    assert.notEqual(isIP(seen("10.0.0.1")), 0);
  };
  return fuzz(t, fc.property(fc.array(hop, { maxLength: 4 }), edits, check));
});

t.test("every spelling of an IPv6 address has the /64 that Node finds it in", (t) =>
  fuzz(
    t,
    fc.property(fc.ipV6(), (address) => new AddressRanges([addressGroup(address)]).has(address)),
  ),
);
