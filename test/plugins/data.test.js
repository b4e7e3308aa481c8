import { p256Author, sha256 } from "#support/authors.js";
import { startPluginHost } from "#support/plugin.js";
import t from "tap";

t.test("a plugin's db", async (t) => {
  const { node, run, wire } = await startPluginHost(t, { args: ["--pow", 1] });
  const { account } = await (await fetch(`${node.http}/info`)).json();
  const ann = p256Author();

  await t.test("writes records that the node signs, binds and works for", async (t) => {
    const { type, data } = await run((db) => db.putData("motd", { at: new Date(0) }));
    const n = new RegExp(`^k${sha256('["motd",null]').slice(0, 32)}:\\d+$`);
    t.equal(type, "put");
    t.match(data, { k: "motd", a: account, n, h: /^0/, v: { at: "1970-01-01T00:00:00.000Z" } });
    t.strictSame(await wire.get("motd"), data);
  });

  await t.test("has a private namespace", async (t) => {
    const key = `:${account}.settings`;
    const seen = await run(async (db) => {
      await db.putData("settings", false, true);
      const key = db.getUserNamespacedKey("settings");
      const values = [db.getData("settings", true), db.getData(key), db.getData("settings")];
      return [key, await db.queryKeys("set", true), await Promise.all(values)];
    });
    t.strictSame(seen, [key, [key], [false, false, null]]);
  });

  await t.test("lets the last write win, within a millisecond or against a clock", async (t) => {
    await wire.put(ann.record("last", "ahead", { t: Date.now() + 20_000, pow: 1 }));
    await run((db) => Promise.all(Array.from({ length: 20 }, (_, v) => db.putData("last", v))));
    t.equal((await wire.get("last")).v, 19);
  });

  await t.test("writes the value as it was at the call", async (t) => {
    await run((db) => {
      const value = { n: 1 };
      const written = db.putData("snapshot", value);
      value.n = 2;
      return written;
    });
    t.strictSame((await wire.get("snapshot")).v, { n: 1 });
  });

  await t.test("is refused like anyone else, with the code", async (t) => {
    await wire.put(ann.record("==taken", 1, { pow: 1 }));
    const codes = await run(
      (db, keys) => {
        db.addCustomVerification("closed", () => false);
        return Promise.all(keys.map((key) => db.putData(key, 1).catch(({ code }) => code)));
      },
      ["==taken", ann.privateKey("x"), "closed", ""],
    );
    const expected = ["CantOverwrite", "AddressMismatch", "CustomVerificationFailed"];
    t.strictSame(codes, [...expected, "InvalidData"]);
  });

  await t.test("throws at the call when an argument is wrong", async (t) => {
    for (const misuse of [
      (db) => db.addCustomVerification("key"),
      (db) => db.addKeyListener(() => {}),
      (db) => db.addIdListener(1, () => {}),
      (db) => db.addServerFunction("name", {}),
      (db) => db.getData(null),
      (db) => db.queryKeys(),
      (db) => db.putData("key", 1n),
    ]) {
      await t.rejects(run(misuse), /^TypeError/, String(misuse));
    }
  });

  await t.test("tells a function who calls it", async (t) => {
    await run((db) => db.addServerFunction("who", (args, { source }) => ({ args, source })));
    const reply = await wire.request({ type: "function", function: "who", args: [1] });
    t.match(reply.return, { args: [1], source: { kind: "client", address: "127.0.0.1" } });
  });
});
