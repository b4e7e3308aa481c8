import t from "tap";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import { CALLERS, post, request } from "./callers.js";

const ann = p256Author();

function plugin(db) {
  db.addServerFunction("echo", (args, { source }) => ({ args, from: source.address }));
  db.addServerFunction("nothing", () => {});
  db.addServerFunction("fail", () => Promise.reject(new Error("no")));
}

t.test("RPC", async (t) => {
  const node = await startNode(t, { plugin, config: { rules: [{ prefix: "hard", pow: 9 }] } });

  t.test("an id comes back as it was written", async (t) => {
    const call = (id) =>
      `{"params":{"key":"\\\\\\"1e9"},"method":"get","id":${id},"jsonrpc":"2.0"}`;
    const reply = (id) => `{"jsonrpc":"2.0","id":${id},"result":null}`;
    const text = async (body) => (await post(node, body)).text();
    const ids = ["9007199254740993", "-18446744073709551615", "1e400", "0.10", "7", '"8"', "null"];
    for (const id of ids) t.equal(await text(call(id)), reply(id));
    t.equal(await text(`[${ids.map(call)}]`), `[${ids.map(reply)}]`);
    t.match(await text(`[1,{"id":${ids[0]}}]`), `"id":${ids[0]},"error"`);
  });

  for (const [name, caller] of Object.entries(CALLERS)) {
    t.test(`over ${name}`, async (t) => {
      const send = await caller(t, node);
      const result = async (...call) => (await send(request(...call))).result;
      const error = async (...call) => (await send(request(...call))).error;

      t.test("puts, gets and pages", async (t) => {
        const wire = await connect(t, node);
        await wire.subscribe(name);
        const [first, second] = [1, 2].map((n) => ann.record(`${name}-${n}`, n));
        t.strictSame(await send(request("put", { record: first }, "mine")), {
          jsonrpc: "2.0",
          id: "mine",
          result: { ok: true, result: "Verified" },
        });
        t.same(await wire.pushed(first.k), first);
        t.match(await result("put", [second]), { result: "Verified" });
        t.match(await result("put", [second]), { result: "Duplicate" });
        t.same(await result("get", { key: first.k }), first);
        t.equal(await result("get", { key: "nothing" }), null);
        t.same(await result("query", [name, null, 1]), { keys: [first.k], more: true });
        const rest = await result("query", { prefix: name, after: first.k });
        t.same(rest, { keys: [second.k], more: false });
      });

      t.test("calls functions and tells of itself", async (t) => {
        const echo = await result("call", { name: "echo", args: [1] });
        t.same(echo, { args: [1], from: "127.0.0.1" });
        t.equal(await result("call", { name: "nothing" }), null);
        t.match(await error("call", ["fail"]), { message: "Error: no", data: { result: "ERR" } });
        t.match(await error("call", ["none"]), { code: -32000, data: { result: "NOT_FOUND" } });
        t.same(await result("info"), await (await fetch(`${node.http}/info`)).json());
      });

      t.test("gives a refusal its code", async (t) => {
        const forged = await error("put", [{ ...ann.record("forged", 1), v: 2 }]);
        t.match(forged, { code: -32000, data: { result: "InvalidHashNonce" } });
        const lazy = await error("put", [ann.record("hard", 1)]);
        t.same(lazy.data, { result: "NoProofOfWork", pow: 9 });
      });

      t.test("uses the standard codes", async (t) => {
        for (const [body, code, id] of [
          ["{", -32700, null],
          ["", -32700, null],
          ["[]", -32600, null],
          ["null", -32600, null],
          [{ id: 1, method: "info" }, -32600, 1],
          [{ jsonrpc: "2.0", method: 1 }, -32600, null],
          [request("info", "text"), -32600, 1],
          [request("info", [], {}), -32600, null],
          [request("constructor"), -32601, 1],
          [request("get", {}, null), -32602, null],
          [request("get", ["a", "b"], 0), -32602, 0],
          [request("query", { key: "a" }), -32602, 1],
          [request("query", { limit: 0 }), -32602, 1],
        ]) {
          const reply = await send(body);
          t.strictSame([reply.error.code, reply.id], [code, id], JSON.stringify(body));
        }
      });

      t.test("runs a batch in order, and answers no notification", async (t) => {
        const record = ann.record(`quiet-${name}`, 1);
        const notify = (method, params) => ({ jsonrpc: "2.0", method, params });
        const get = request("get", [record.k]);
        t.match(await send([get, notify("put", [record]), 7, { ...get, id: 2 }]), {
          length: 3,
          0: { id: 1, result: null },
          1: { id: null, error: { code: -32600 } },
          2: { id: 2, result: record },
        });
        t.equal(await send(notify("unknown")), undefined);
        t.equal(await send([notify("info"), notify("get")]), undefined);
      });
    });
  }

  t.test("is found at libp2p's well-known path, and open to every origin", async (t) => {
    const map = await (await fetch(`${node.http}/.well-known/libp2p/protocols`)).json();
    t.same(map.protocols, { "/tooldb/rpc/1.0.0": { path: "/rpc" } });
    t.same(map["/tooldb/rpc/1.0.0"], { path: "/rpc" });
    const response = await post(node, request("info"), { origin: "https://app.example" });
    t.equal(response.headers.get("access-control-allow-origin"), "*");
    t.equal((await fetch(`${node.http}/rpc`)).status, 405);
  });
});

t.test("the origins setting holds for RPC and WebSocket alike", async (t) => {
  const [good, bad] = ["https://good.example", "https://bad.example"];
  const node = await startNode(t, { config: { origins: [good] } });
  const preflight = (origin) =>
    fetch(`${node.http}/rpc`, { method: "OPTIONS", headers: { origin } });
  t.match(Object.fromEntries((await preflight(good)).headers), {
    "access-control-allow-origin": good,
    "access-control-allow-headers": "content-type",
    vary: "origin",
  });
  t.equal((await preflight(bad)).status, 403);
  t.equal((await post(node, request("put", [ann.record("k", 1)]), { origin: bad })).status, 403);
  t.equal((await (await post(node, request("get", ["k"]))).json()).result, null);
  await t.resolves(connect(t, node, { origin: good }));
  await t.rejects(connect(t, node, { origin: bad }), /403/);
});
