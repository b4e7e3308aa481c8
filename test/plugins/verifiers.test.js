// The ways in which Tool Db apps use custom verification.
import { p256Author } from "#support/authors.js";
import { startPluginHost } from "#support/plugin.js";
import { connect } from "#support/wire.js";
import t from "tap";

const [OK, NO] = ["Verified", "CustomVerificationFailed"];

t.test("a plugin's verifier", async (t) => {
  const { node, run, wire } = await startPluginHost(t);
  const [ann, bob, eve] = [p256Author(), p256Author(), p256Author()];
  const put = (author, key, value, options) => wire.result(author.record(key, value, options));

  await t.test("keeps a prefix for trusted authors or a group", async (t) => {
    await run(
      (db, { admin, members }) => {
        db.addCustomVerification("admin:", async ({ a }) => [admin].includes(a));
        db.addCustomVerification("group-7:", async ({ a }) => new Set(members).has(a));
      },
      { admin: ann.address, members: [ann.address, bob.address] },
    );
    t.equal(await put(ann, "admin:config", 1), OK);
    t.equal(await put(bob, "admin:config", 2), NO);
    t.equal(await put(bob, "admin:doc", [], { c: "MAP" }), NO, "CRDTs too");
    t.equal((await wire.get("admin:config")).v, 1);
    t.equal(await put(bob, "group-7:notes", 1), OK);
    t.equal(await put(eve, "group-7:notes", 2), NO);
    t.equal(await put(eve, "group-70:notes", 1), OK);
  });

  await t.test("sees every key under the empty prefix, until it is removed", async (t) => {
    const id = await run((db) => db.addCustomVerification("", async ({ k }) => k[0] === ":"));
    t.equal(await put(ann, "open", 1), NO);
    t.equal(await put(ann, "==open", 1), NO);
    t.equal(await put(ann, ann.privateKey("open"), 1), OK);
    await run((db, id) => [id, id, -1].forEach(db.removeCustomVerification), id);
    t.equal(await put(ann, "open", 1), OK);
    t.equal(await put(eve, "admin:config", 1), NO, "the others stay");
  });

  await t.test("prevents deletion by looking at the previous value", async (t) => {
    await run((db) =>
      db.addCustomVerification("vital-", async ({ v }, old) => v != null || old === undefined),
    );
    t.equal(await put(ann, "vital-new", null), OK);
    t.equal(await put(ann, "vital-data", 0), OK);
    t.equal(await put(ann, "vital-data", null), NO);
    t.equal(await put(ann, "vital-data", undefined), NO);
  });

  await t.test("holds values in a private namespace to a schema", async (t) => {
    const key = ann.privateKey("card");
    await run(
      (db, prefix) =>
        db.addCustomVerification(prefix, async ({ v: { name, age } }) => {
          return typeof name === "string" && typeof age === "number" && age >= 0 && age <= 150;
        }),
      key,
    );
    t.equal(await put(ann, key, { name: "Ann", age: 40 }), OK);
    for (const bad of [{ name: "Ann", age: 151 }, { age: 40 }, null]) {
      t.equal(await put(ann, key, bad), NO);
    }
    t.equal(await put(bob, key, { name: "Bob", age: 40 }), "AddressMismatch");
  });

  await t.test("counts each author's writes, and no forgery or replay", async (t) => {
    await run((db) => {
      const counts = new Map();
      db.addCustomVerification("rate-", async ({ a }) => {
        counts.set(a, (counts.get(a) ?? 0) + 1);
        return counts.get(a) <= 10;
      });
    });
    const [old, held] = [ann.record("rate-0", "old"), ann.record("rate-0", "held")];
    await Promise.all([wire.put(old), wire.put(held)]);
    t.equal(await wire.result(old), "Superseded");
    t.equal(await wire.result(held), "Duplicate");
    t.equal(await wire.result({ ...held, s: held.s.toUpperCase() }), "Duplicate");
    t.equal(await wire.result({ ...held, k: "rate-x" }), "KeyMismatch");
    t.equal(await wire.result({ ...held, s: eve.signHash(held.h) }), "InvalidSignature");

    const burst = Array.from({ length: 9 }, (_, at) => put(ann, `rate-${at + 1}`, at));
    t.strictSame(await Promise.all(burst), [...Array(8).fill(OK), NO]);
    t.equal(await put(bob, "rate-bob", 1), OK);
  });

  await t.test("is asked about another author's older record", async (t) => {
    t.equal(await put(eve, "admin:config", 1, { t: 1e12 }), NO);
  });

  await t.test("builds a hierarchy, with a look-up that takes time", async (t) => {
    await run(async (db, admin) => {
      await db.putData("admins-acme", [admin]);
      db.addCustomVerification("org:", async ({ k, a }) => {
        const [, org, kind, member] = k.split(":");
        if (member === undefined) return false;
        return kind === "member" ? a === member : (await db.getData(`admins-${org}`)).includes(a);
      });
    }, ann.address);
    t.equal(await put(bob, `org:acme:member:${bob.address}:bio`, 1), OK);
    t.equal(await put(ann, `org:acme:member:${bob.address}:bio`, 1), NO);
    t.equal(await put(ann, "org:acme:settings:theme", 1), OK);
    t.equal(await put(bob, "org:acme:settings:theme", 1), NO);
    t.equal(await put(ann, "org:acme", 1), NO);
  });

  await t.test("sees a profile that the same connection has only just sent", async (t) => {
    await run((db) =>
      db.addCustomVerification("feed-", async ({ a }) => {
        const listed = await db.queryKeys(`:${a}.`);
        return (await db.getData(`:${a}.profile`)) !== null && listed.includes(`:${a}.profile`);
      }),
    );
    t.equal(await put(eve, "feed-eve", "hi"), NO);
    const newcomers = Array.from({ length: 50 }, p256Author);
    const puts = newcomers.flatMap((author, at) => [
      put(author, author.privateKey("profile"), { at }),
      put(author, `feed-${at}`, "hi"),
    ]);
    t.strictSame(await Promise.all(puts), Array(100).fill(OK));
  });

  await t.test("filters a chat, so that subscribers never hear of spam", async (t) => {
    await run((db) =>
      db.addCustomVerification("chat-", async ({ v: { text } }) => {
        return text.trim() !== "" && text.length <= 1000 && !/spam/i.test(text);
      }),
    );
    const reader = await connect(t, node);
    await reader.subscribe("chat-");
    for (const text of [" ", "x".repeat(1001), "SPAM"]) {
      t.equal(await put(eve, "chat-1", { text }), NO);
    }
    t.equal(await put(ann, "chat-1", { text: "hello" }), OK);
    t.strictSame((await reader.pushed("chat-1")).v, { text: "hello" });
  });

  await t.test("gets a CRDT's merged changes as the previous value", async (t) => {
    await run((db) => db.addCustomVerification("votes", (_record, old = []) => old.length < 2));
    t.equal(await put(ann, "votes", [{ i: 1 }], { c: "COUNTER" }), OK);
    t.equal(await put(bob, "votes", [{ i: 2 }], { c: "COUNTER" }), OK);
    t.equal(await put(eve, "votes", [{ i: 3 }], { c: "COUNTER" }), NO);
  });

  await t.test("cannot change the record", async (t) => {
    await run((db) => {
      db.addCustomVerification("copy", (record) => Boolean((record.v.text = record.k = "mine")));
      db.addCustomVerification("copy", ({ v }) => v.text === "signed");
    });
    const record = ann.record("copy", { text: "signed" });
    t.equal(await wire.result(record), OK);
    t.strictSame(await wire.get("copy"), record);
  });
});
