// Damaged messages against a running node: each is answered or ignored, and none is a fault.
import assert from "node:assert/strict";
import { FrameDecoder } from "#src/protocol/length-prefix.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { awkwardJson, damage, edits, fuzz } from "#support/fuzz.js";
import { libp2pPeer } from "#support/libp2p.js";
import { holdings } from "#support/mesh.js";
import { connect, TRANSPORTS } from "#support/wire.js";
import fc from "fast-check";
import t from "tap";

const ann = p256Author();
const plain = ann.record("plain", { text: "signed" }, { bound: true });
const crdt = ann.record("crdt", [{ i: 1 }], { c: "MAP", bound: true });

const REQUESTS = [
  { type: "ping", clientId: "me", isServer: false, peer: {}, extensions: ["records"] },
  { type: "put", data: plain },
  { type: "crdtPut", data: crdt },
  ...["get", "crdtGet", "subscribe", "unsubscribe"].map((type) => ({ type, key: "crdt" })),
  { type: "query", key: "", after: "crdt", limit: 1 },
  { type: "backlog", key: "", since: "elsewhere:1", after: "crdt" },
  { type: "function", function: "echo", args: [1] },
  { type: "function", function: "echo", args: { "/": { bytes: "AA" } }, stream: true },
  { type: "function", function: "echo", signed: { a: plain.a, n: 1, s: plain.s } },
  ...["functionNext", "functionCancel", "challenge"].map((type) => ({ type })),
].map((request) => ({ id: "fuzzed", to: [], ...request }));

const request = fc.constantFrom(...REQUESTS);
const awkwardText = fc.oneof(
  fc.string({ unit: "binary" }),
  fc
    .tuple(fc.constantFrom("k", "\0", "é", "\ud800", "\uffff"), fc.nat(5000))
    .map(([unit, count]) => unit.repeat(count)),
);
const replacement = fc.oneof(awkwardJson, awkwardText, fc.constantFrom(null, undefined));

const texts = fc.oneof(
  { weight: 1, arbitrary: awkwardJson.map((value) => JSON.stringify(value)) },
  {
    weight: 2,
    arbitrary: fc
      .tuple(request, edits)
      .map(([message, changes]) => damage(JSON.stringify(message), changes).toString()),
  },
  {
    weight: 6,
    arbitrary: fc
      .tuple(request, fc.array(fc.tuple(fc.nat(), replacement), { maxLength: 2 }))
      .map(([message, changes]) => {
        const names = Object.keys(message).slice(2);
        const changed = changes.map(([at, value]) => [names[at % names.length], value]);
        return JSON.stringify({ ...message, ...Object.fromEntries(changed) });
      }),
  },
);

function plugin(db) {
  db.addServerFunction("echo", (args) => args);
}

t.test("whatever a client sends", async (t) => {
  const node = await startNode(t, { plugin });
  const bystander = await connect(t, node);
  const peer = await libp2pPeer(t);
  await Promise.all([plain, crdt].map((record) => bystander.put(record)));

  for (const transport of TRANSPORTS) {
    await t.test(`over ${transport}, its connection goes on`, async (t) => {
      const property = fc.asyncProperty(fc.array(texts, { size: "+1" }), async (batch) => {
        const cleanUps = [];
        const scope = { teardown: (cleanUp) => cleanUps.push(cleanUp) };
        const client = await connect(scope, node, { transport, peer, ping: false });
        batch.forEach((text) => client.sendText(text));
        // A function waits for all the puts before it.
        const last = client.request({ type: "function", function: "echo", args: "alive" });
        await Promise.race([last, client.closed]);
        const { all } = client.messages;
        const isAlive = all.some((reply) => reply.return === "alive");
        assert(isAlive || all.at(-1)?.result === "WrongTopic", JSON.stringify(all.at(-1)));
        await client.stream?.close();
        cleanUps.forEach((cleanUp) => cleanUp());
      });
      await fuzz(t, property, { share: 0.1 });
    });
  }

  await t.test("as raw bytes on a libp2p stream, the node goes on", async (t) => {
    const property = fc.asyncProperty(
      fc.uint8Array({ minLength: 1, size: "+1" }),
      async (bytes) => {
        const client = await connect(t, node, { transport: "libp2p-tcp", peer, ping: false });
        client.stream.send(bytes);
        await client.stream.close();
        await client.closed;
        assert.equal((await bystander.request({ type: "ping" })).type, "pong");
      },
    );
    await fuzz(t, property, { share: 0.1 });
  });

  t.strictSame(await holdings(bystander), [crdt, plain], "nothing but what was signed is stored");
  t.strictSame(
    node.logs.all.filter(({ level }) => level >= 50),
    [],
  );
});

t.test("the frame decoder reads any bytes, or says that a frame is too large", (t) => {
  const property = fc.property(fc.array(fc.uint8Array({ size: "+1" })), (chunks) => {
    const decoder = new FrameDecoder(100);
    try {
      for (const chunk of chunks)
        for (const text of decoder.push(chunk)) assert(text.length <= 100);
    } catch (error) {
      assert.equal(error.name, "FrameTooLargeError");
    }
  });
  return fuzz(t, property);
});
