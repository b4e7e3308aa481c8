import { ToolDb } from "#src/client/index.js";
import { callHash } from "#src/protocol/calls.js";
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";
import { post, request } from "../rpc/callers.js";

function plugin(db) {
  const seen = {};
  const functions = {
    seen: (name) => seen[name],
    echo: (args) => args,
    who: (_args, { account }) => account ?? "nobody",
    remove: (name) => db.removeServerFunction(name),
    spare: () => 1,
    fail(fields) {
      throw Object.assign(new Error("no"), fields);
    },
    bytes: ({ file }) => ({
      plain: file.constructor === Uint8Array,
      twice: [Buffer.concat([file, file])],
    }),
    make: (source) => ({ nested: new Function(`return ${source}`)() }),
    wait: (name, { signal }) =>
      new Promise((resolve) => {
        seen[name] = "waiting";
        signal.onabort = () => resolve((seen[name] = signal.reason.message));
      }),
    async *count({ name, to = Infinity, bytes, error }) {
      try {
        for (let n = 1; n <= to; n++) yield ((seen[name] = n), bytes ? Buffer.alloc(bytes, n) : n);
        if (error) throw Object.assign(new Error("no more"), error);
      } finally {
        seen[name] = "closed";
      }
    },
    async *quiet(name, { signal }) {
      yield "first";
      await functions.wait(name, { signal });
    },
  };
  for (const [name, fn] of Object.entries(functions)) db.addServerFunction(name, fn);
}

const limits = { functionMs: 3000, callsInFlight: 4, replyBytes: 500_000 };
const node = await startNode(t, { plugin, config: { limits } });

function client(t) {
  const db = new ToolDb({ peers: [node.url] });
  t.teardown(() => db.close());
  return db;
}

const db = client(t);
const seen = async (name) => (await db.doFunction("seen", name)).return;
const sees = (name, state) =>
  until(`${name} to be ${state}`, async () => state.test(await seen(name)));
const rpc = async (name, args) => (await post(node, request("call", { name, args }))).json();

async function collect(values, into = []) {
  for await (const value of values) into.push(value);
  return into;
}

t.test("a function can be removed", async (t) => {
  t.equal((await db.doFunction("spare")).code, "OK");
  await db.doFunction("remove", "spare");
  t.equal((await db.doFunction("spare")).code, "NOT_FOUND");
});

t.test("a thrown error's code and data reach the caller", async (t) => {
  const error = { code: "Sold", data: { left: 0 } };
  t.strictSame(await db.doFunction("fail", error), { code: "ERR", return: "Error: no", error });
  t.strictSame((await rpc("fail", error)).error.data, { result: "ERR", error });
  const large = await db.doFunction("fail", { code: 7, data: "x".repeat(600_000) });
  t.strictSame(large.error, { code: 7 });
});

t.test("bytes are carried, and what JSON would lose is refused by name", async (t) => {
  const file = Uint8Array.from({ length: 20_001 }, (_, at) => at);
  const twice = [Uint8Array.from([...file, ...file])];
  t.strictSame((await db.doFunction("bytes", { file })).return, { plain: true, twice });
  const { result } = await rpc("bytes", { file: { "/": { bytes: "/w" } } });
  t.strictSame(result.twice, [{ "/": { bytes: "//8" } }]);
  const alike = { "/": { bytes: "/w", more: 1 }, date: new Date(0) };
  t.strictSame((await db.doFunction("echo", alike)).return, JSON.parse(JSON.stringify(alike)));
  t.equal((await rpc("echo", { "/": { bytes: "!" } })).error.data.result, "ERR");

  for (const kind of ["Map", "Set", "ArrayBuffer", "Float32Array"]) {
    const refusal = { code: "ERR", return: `not ${kind}` };
    t.match(await db.doFunction("echo", [new globalThis[kind]()]), refusal);
    t.match(await db.doFunction("make", `new ${kind}()`), refusal);
  }
  t.match((await db.doFunction("make", "(async function* () {})()")).return, "not AsyncGenerator");
});

t.test("the signal fires", async (t) => {
  t.jobs = 4;
  t.test("when the time is up", async (t) => {
    t.match(await client(t).doFunction("wait", "slow"), { code: "ERR", return: /took over/ });
    t.match(await seen("slow"), /took over/);
  });
  t.test("when the caller cancels", async (t) => {
    const control = new AbortController();
    const call = client(t).doFunction("wait", "cancel", { signal: control.signal });
    await sees("cancel", /waiting/);
    control.abort(new Error("never mind"));
    t.strictSame(await call, { code: "ERR", return: "never mind" });
    t.ok(await sees("cancel", /cancelled/));
  });
  t.test("when a client leaves", async (t) => {
    const leaver = client(t);
    void leaver.doFunction("wait", "leave");
    await sees("leave", /waiting/);
    await leaver.close();
    t.ok(await sees("leave", /has left/));
  });
  t.test("when an RPC caller leaves", async (t) => {
    const control = new AbortController();
    const body = JSON.stringify(request("call", ["wait", "rpc"]));
    fetch(`${node.http}/rpc`, { method: "POST", body, signal: control.signal }).catch(() => {});
    await sees("rpc", /waiting/);
    control.abort();
    t.ok(await sees("rpc", /has left/));
  });
});

t.test("a signed call names its account", async (t) => {
  const signer = client(t);
  const who = async (args) => (await signer.doFunction("who", args, { signed: true })).return;
  const answers = await Promise.all([undefined, null, { b: 1, 2: new Uint8Array(3) }, 4].map(who));
  t.strictSame(new Set(answers), new Set([signer.userAccount.getAddress()]));
  const ethereum = await signer.keysSignIn("11".repeat(32));
  t.equal(await who(), ethereum.getAddress());
  t.strictSame(await collect(signer.streamFunction("who", 1, { signed: true })), [
    ethereum.getAddress(),
  ]);
  t.equal((await signer.doFunction("who")).return, "nobody");
});

t.test("a captured call is of no use", async (t) => {
  const [wire, other] = [await connect(t, node), await connect(t, node)];
  const { challenge } = await wire.request({ type: "challenge" });
  let n = 0;
  for (const author of [p256Author(), ethereumAuthor()]) {
    const by = { a: author.address, n: ++n };
    const signed = { ...by, s: author.signHash(callHash(challenge, by, "who", [1])) };
    const call = { type: "function", function: "who", args: [1], signed };
    const refusal = async (on, changes) => (await on.request({ ...call, ...changes })).error?.code;
    t.equal(await refusal(other), "InvalidSignature");
    for (const changes of [
      { args: [2] },
      { function: "echo" },
      { signed: { ...signed, n: 99 } },
      { signed: { ...signed, a: p256Author().address, s: "0".repeat(128) } },
    ]) {
      t.equal(await refusal(wire, changes), "InvalidSignature");
    }
    t.equal(await refusal(wire, { signed: { a: 1 } }), "InvalidData");
    t.equal((await wire.request(call)).return, author.address);
    t.equal(await refusal(wire), "Replayed");
  }
});

t.test("a generator", async (t) => {
  const upTo = (length) => Array.from({ length }, (_, at) => at + 1);

  t.test("streams every value, and then its error", async (t) => {
    for (const to of [0, 1, 256, 1000]) {
      t.strictSame(await collect(db.streamFunction("count", { to })), upTo(to));
    }
    const [error, got] = [{ code: "Dry", data: [1] }, []];
    await t.rejects(collect(db.streamFunction("count", { to: 3, error }), got), error);
    t.strictSame(got, [1, 2, 3]);
    await t.rejects(collect(db.streamFunction("none")), { code: "NOT_FOUND" });
    await t.rejects(
      collect(db.streamFunction("count", { name: "big", bytes: 500_000 })),
      /is over/,
    );
    t.equal(await seen("big"), "closed");
  });

  t.test("waits for its reader, and ends with the loop", async (t) => {
    for await (const value of db.streamFunction("count", { name: "paced", bytes: 100_000 })) {
      t.strictSame(value, new Uint8Array(100_000).fill(1));
      await sees("paced", /4/);
      t.equal(await seen("paced"), 4, "two pages of two values");
      break;
    }
    t.ok(await sees("paced", /closed/));
  });

  t.test("is one list to other callers, within the limits", async (t) => {
    t.strictSame((await db.doFunction("count", { to: 600 })).return, upTo(600));
    t.strictSame((await rpc("count", { to: 0 })).result, []);
    t.match((await rpc("count", { name: "endless", bytes: 1000 })).error.message, /is over/);
    t.equal(await seen("endless"), "closed");
  });

  t.test("may be quiet, and holds up no other call", async (t) => {
    const reader = client(t);
    const control = new AbortController();
    const open = (name) => reader.streamFunction("quiet", name, { signal: control.signal });
    const streams = ["a", "b", "c", "d"].map(open);
    for (const stream of streams) t.equal((await stream.next()).value, "first");
    const waits = streams.slice(1).map((stream) => t.rejects(stream.next(), /enough/));
    await t.rejects(open("e").next(), { code: "TooMany" });
    t.equal((await reader.doFunction("echo", 1)).return, 1);
    control.abort(new Error("enough"));
    await Promise.all(waits);
    for (const name of "abcd") await sees(name, /cancelled/);
    t.equal((await reader.streamFunction("quiet", "f").next()).value, "first");
    await reader.close();
    t.ok(await sees("f", /has left/));
  });

  t.test("ends with its plugin, and with its node", async (t) => {
    for (const [signal, code] of [
      ["SIGHUP", "Unloaded"],
      ["SIGTERM", "Disconnected"],
    ]) {
      const stream = db.streamFunction("quiet", "last");
      await stream.next();
      node.child.kill(signal);
      await t.rejects(stream.next(), { code });
    }
    t.equal(await node.exited, 0);
  });
});
