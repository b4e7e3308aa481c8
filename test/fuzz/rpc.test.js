import assert from "node:assert/strict";
import fc from "fast-check";
import t from "tap";
import { encodeFrame } from "#src/protocol/length-prefix.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { awkwardJson, damage, edits, fuzz } from "#support/fuzz.js";
import { libp2pPeer } from "#support/libp2p.js";
import { CALLERS, openStream, request } from "../rpc/callers.js";

const record = p256Author().record("key", { a: [1] }, { bound: true });
const CALLS = [
  request("put", { record }),
  request("get", { key: "key" }),
  request("query", { prefix: "k", after: "k", limit: 5 }),
  request("call", { name: "echo", args: [1] }),
  request("info", {}),
];

const value = fc.oneof(awkwardJson, fc.constantFrom(undefined, "k".repeat(5000), "é".repeat(999)));
const withField = (object) =>
  fc
    .tuple(fc.constantFrom(...Object.keys(object), "extra"), value)
    .map(([field, replacement]) => ({ ...object, [field]: replacement }));
const honest = fc.constantFrom(...CALLS);
const member = fc.oneof(
  awkwardJson,
  honest,
  honest.chain(withField),
  honest.chain((call) => withField(call.params).map((params) => ({ ...call, params }))),
  fc
    .tuple(honest, fc.array(value, { maxLength: 3 }))
    .map(([call, params]) => ({ ...call, params })),
  withField(record).map((changed) => request("put", { record: changed })),
);

/** Every reply is JSON-RPC, and none is the sign of a fault (-32603). */
function check(reply) {
  for (const { jsonrpc, id, result, error } of [reply ?? []].flat()) {
    assert.equal(jsonrpc, "2.0");
    assert.ok(id === null || ["string", "number"].includes(typeof id));
    assert.notEqual(result === undefined, error === undefined);
    if (error) assert.ok([-32700, -32600, -32601, -32602, -32000].includes(error.code));
  }
}

t.test("RPC under fuzzing", async (t) => {
  const node = await startNode(t, { plugin: (db) => db.addServerFunction("echo", (args) => args) });
  const send = CALLERS.http(t, node);

  t.test("a batch gets one reply for each member that is no notification", (t) =>
    fuzz(
      t,
      fc.asyncProperty(fc.array(member, { minLength: 1, maxLength: 5 }), async (members) => {
        const isNotification = (call) =>
          call?.jsonrpc === "2.0" &&
          typeof call.method === "string" &&
          call.id === undefined &&
          (call.params === undefined || Object(call.params) === call.params);
        const replies = await send(members);
        check(replies);
        assert.equal(replies?.length ?? 0, members.filter((call) => !isNotification(call)).length);
      }),
    ),
  );

  t.test("a damaged body gets a proper reply", (t) =>
    fuzz(
      t,
      fc.asyncProperty(honest, edits, async (call, changes) =>
        check(await send(damage(JSON.stringify(call), changes))),
      ),
      { share: 0.5 },
    ),
  );

  t.test("a damaged frame costs its stream at most", async (t) => {
    const peer = await libp2pPeer(t);
    let opened = 0;
    peer.addEventListener("connection:open", () => opened++);
    const property = fc.asyncProperty(honest, edits, async (call, changes) => {
      const { stream, reply } = await openStream(peer, node);
      stream.send(damage(encodeFrame(JSON.stringify(call)), changes));
      await stream.close();
      check(await reply);
    });
    await fuzz(t, property, { share: 0.2 });
    t.equal(opened, 1);
  });

  t.test("the node met no fault, and holds nothing but the honest record", async (t) => {
    check(await send(`${"[".repeat(200_000)}${"]".repeat(200_000)}`));
    await send(CALLS[0]);
    t.same((await send(request("query"))).result.keys, ["key"]);
    t.same((await send(CALLS[1])).result.v, record.v);
    t.same(
      node.logs.all.filter(({ level }) => level >= 50),
      [],
    );
  });
});
