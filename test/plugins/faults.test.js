import { p256Author } from "#support/authors.js";
import { startPluginHost } from "#support/plugin.js";
import t from "tap";

const ann = p256Author();

/** Callbacks that misbehave, as source text. */
const FAILING = {
  throws: `() => { throw new Error("private detail"); }`,
  rejects: `async () => { throw new Error("private detail"); }`,
  "throws null": `() => { throw null; }`,
  "rejects with what cannot be printed": `() => Promise.reject(Object.create(null))`,
  "throws an error that cannot be read": `() => {
    const get = () => { throw new Error("getter"); };
    throw Object.create(Error.prototype, { name: { get }, message: { get }, stack: { get } });
  }`,
  "returns a broken promise": `() => ({ then() { throw new Error("private detail"); } })`,
  hangs: `() => new Promise(() => {})`,
};
const NOT_JSON = {
  "returns a BigInt": `() => 1n`,
  "returns a function": `() => () => {}`,
  "returns a symbol": `() => Symbol()`,
  "returns a cycle": `() => { const cycle = {}; return (cycle.self = cycle); }`,
  "returns a broken toJSON": `() => ({ toJSON() { throw new Error("no"); } })`,
};

t.jobs = 2;

t.test("a node outlives a plugin whose", async (t) => {
  const config = { triggerDebouce: 0, limits: { verifierMs: 200, functionMs: 1000 } };
  const { node, run, wire } = await startPluginHost(t, { config });
  const register = (method, name, source) =>
    run(`(db, name) => db.${method}(name, ${source})`, name);
  const call = (name) => wire.request({ type: "function", function: name });

  for (const [fault, source] of Object.entries(FAILING)) {
    await t.test(`verifier ${fault}: the put is refused, and the key is free`, async (t) => {
      const key = `verifier ${fault}.`;
      const id = await register("addCustomVerification", key, source);
      const ack = await wire.put(ann.record(key, 1));
      const message = fault === "hangs" ? /did not answer in time$/ : /failed$/;
      t.match(ack, { ok: false, result: "CustomVerificationFailed", message });
      t.notMatch(ack.message, "private detail");
      await run((db, id) => db.removeCustomVerification(id), id);
      t.equal(await wire.result(ann.record(key, 2)), "Verified");
    });
  }

  await t.test("verifier answers with no boolean: only its truth counts", async (t) => {
    for (const [fault, source] of Object.entries({ ...NOT_JSON, nothing: "() => {}" })) {
      await register("addCustomVerification", `odd ${fault}.`, source);
      t.equal((await wire.put(ann.record(`odd ${fault}.`, 1))).ok, fault !== "nothing", fault);
    }
  });

  await t.test("verifier waits for a write to its own key: it runs out of time", async (t) => {
    await run((db) =>
      db.addCustomVerification("loop", async ({ k }, _previous, { source }) => {
        return source.kind === "plugin" || Boolean(await db.putData(k, "the node's"));
      }),
    );
    await wire.subscribe("loop");
    t.equal(await wire.result(ann.record("loop", 1)), "CustomVerificationFailed");
    t.equal((await wire.pushed("loop")).v, "the node's");
  });

  for (const [fault, source] of Object.entries({ ...FAILING, ...NOT_JSON })) {
    await t.test(`listener ${fault}: the put and the next listener go on`, async (t) => {
      const key = `listener ${fault}.`;
      await register("addKeyListener", key, source);
      await register("addIdListener", key, source);
      await run((db, key) => db.addKeyListener(key, () => db.putData(`after ${key}`, 1)), key);
      await wire.subscribe(`after ${key}`);
      t.match(await wire.request({ type: "put", id: key, data: ann.record(key, 1) }), { ok: true });
      t.ok(await wire.pushed(`after ${key}`));
    });

    await t.test(`function ${fault}: the caller gets ERR`, async (t) => {
      await register("addServerFunction", fault, source);
      t.match(await call(fault), { type: "functionReturn", code: "ERR", return: /\w/ });
    });
  }

  await t.test("function returns nothing: that is OK", async (t) => {
    await register("addServerFunction", "void", "() => {}");
    t.hasStrict(await call("void"), { code: "OK", return: undefined });
  });

  await t.test("timer throws, or promise is left rejected: both are logged", async (t) => {
    await run(() => {
      setTimeout(() => JSON.parse("stray timer"));
      Promise.reject(new Error("stray promise"));
    });
    await node.logs.take(({ err }) => err?.message?.includes("stray timer"));
    await node.logs.take(({ err }) => err?.message === "stray promise");
    t.equal(await wire.result(ann.record("alive", 1)), "Verified");
  });

  t.match(await node.logs.take(({ msg }) => msg === "a plugin's verifier failed"), {
    err: { message: "private detail" },
  });
  t.equal(node.logs.all.filter(({ msg }) => msg === "an uncaught error").length, 2);
  t.equal(await node.stop(), 0);
});

t.test("by default, a verifier has five seconds", async (t) => {
  const { node, run, wire } = await startPluginHost(t);
  await run((db) => db.addCustomVerification("", () => new Promise(() => {})));
  t.equal(await wire.result(ann.record("silence", 1)), "CustomVerificationFailed");
  t.ok(await node.logs.take(({ err }) => err?.message?.endsWith("took over 5000 ms")));
});
