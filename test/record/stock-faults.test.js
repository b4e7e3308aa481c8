// Each test is a fault of the stock Tool Db server that a node must not have.
import { ethereumAuthor, p256Author, sha256 } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import t from "tap";

function plugin(db) {
  db.addCustomVerification("welcome-", () => true);
  db.addCustomVerification("jury-", () => true);
  db.addCustomVerification("jury-s", async ({ v }) => {
    await db.getData("anything");
    return v === "innocent";
  });
  let seen;
  db.addCustomVerification("watched", (_record, previous, context) => {
    seen = { previous, ...context };
    return true;
  });
  db.addServerFunction("seen", () => seen);
}

t.test("a node has none of the stock server's faults", async (t) => {
  const wire = await connect(t, await startNode(t, { plugin }));
  const [ann, bob] = [p256Author(), p256Author()];

  await t.test("without proof of work, the hash is still recomputed", async (t) => {
    const record = ann.record("price", 10);
    t.equal(await wire.result({ ...record, v: 1 }), "InvalidHashNonce");
    t.equal(await wire.result({ ...record, t: record.t + 1 }), "InvalidHashNonce");
    t.equal(await wire.result({ ...record, n: 1 }), "InvalidHashNonce");
    t.equal(await wire.get("price"), null);
    t.equal(await wire.result(record), "Verified");
    t.equal(await wire.result({ ...record, v: 1 }), "InvalidHashNonce", "also once it is held");
  });

  await t.test("a verifier cannot override a bad signature", async (t) => {
    const record = ann.record("welcome-all", 1);
    t.equal(await wire.result({ ...record, s: bob.signHash(record.h) }), "InvalidSignature");
    t.equal(await wire.result(record), "Verified");
  });

  await t.test("all matching verifiers must agree, however late one answers", async (t) => {
    t.equal(await wire.result(ann.record("jury-says", "guilty")), "CustomVerificationFailed");
    t.equal(await wire.result(ann.record("jury-says", "innocent")), "Verified");
  });

  await t.test("previous is the value, and a third argument has record and source", async (t) => {
    const first = ann.record("watched", { step: 1 });
    await wire.put(first);
    await wire.put(bob.record("watched", { step: 2 }));
    const { return: seen } = await wire.request({ type: "function", function: "seen" });
    t.strictSame(seen.previous, { step: 1 });
    t.strictSame(seen.previousRecord, first);
    t.match(seen.source, { kind: "client", id: String, address: "127.0.0.1" });
  });

  await t.test("nobody may write a private key without an address", async (t) => {
    for (const key of [":.name", ":", ":."]) {
      t.equal(await wire.result(ann.record(key, 1)), "AddressMismatch", key);
    }
  });

  await t.test("digits cannot move between t and n", async (t) => {
    const t0 = Math.floor(Date.now() / 10) * 10 + 7;
    const h = sha256(`"x"${ann.address}${t0}12`);
    const record = { k: "moved", a: ann.address, n: 12, t: t0, h, s: ann.signHash(h), v: "x" };
    const put = (changes) => wire.result({ ...record, c: null, ...changes });
    t.equal(await put({ t: (t0 - 7) / 10, n: 712 }), "InvalidTimestamp");
    t.equal(await put({ t: t0 * 10 + 1, n: 2 }), "InvalidTimestamp");
    t.equal(await put({ t: `${t0}1`, n: 2 }), "InvalidData");
    t.equal(await put({ n: "12" }), "InvalidData");
    t.equal(await put({}), "Verified");
  });

  await t.test("a record cannot be copied onto another key or CRDT type", async (t) => {
    for (const bound of [false, true]) {
      const record = ann.record(ann.privateKey(`draft-${bound}`), [], { bound });
      t.equal(await wire.result(record), "Verified");
      t.equal(await wire.result({ ...record, k: ann.privateKey("profile") }), "KeyMismatch");
      t.equal(await wire.result({ ...record, c: "MAP" }), "KeyMismatch");
    }
    t.equal(await wire.get(ann.privateKey("profile")), null);
  });

  await t.test("a backdated claim takes no frozen key", async (t) => {
    const claim = ann.record("==ann", "mine");
    await wire.put(claim);
    t.equal(await wire.result(bob.record("==ann", "no", { t: 1e12 })), "CantOverwrite");
    t.strictSame(await wire.get("==ann"), claim);
  });

  await t.test("a CRDT change with an older t is kept", async (t) => {
    const set = (author, k) => ({ t: "SET", k, a: author.address, v: 1, i: 1 });
    const late = bob.record("map", [set(bob, "b")], { c: "MAP" });
    const newest = ann.record("map", [set(ann, "a")], { c: "MAP" });
    await wire.put(newest);
    t.equal(await wire.result(late), "Verified");
    t.strictSame(await wire.get("map"), { ...newest, v: [set(bob, "b"), set(ann, "a")] });
  });

  await t.test("a counter keeps two authors who add the same amount", async (t) => {
    const adds = [ann, bob].map(({ address }) => ({ t: "ADD", v: 1, a: address, i: 0 }));
    await wire.put(ann.record("likes", [adds[0]], { c: "LIST" }));
    await wire.put(bob.record("likes", [adds[1]], { c: "LIST" }));
    t.strictSame((await wire.get("likes", "crdtGet")).v, adds);
  });

  await t.test("a list of objects does not double, whatever the order of fields", async (t) => {
    const insert = (v, i) => ({ t: "INS", v, i });
    const milk = insert({ name: "milk", done: false }, "a-0");
    const [eggs, tea] = [insert({ name: "eggs" }, "a-1"), insert({ name: "tea" }, "b-0")];
    const reordered = { i: "a-0", v: { done: false, name: "milk" }, t: "INS" };
    await wire.put(ann.record("shopping", [milk, eggs], { c: "LIST" }));
    await wire.put(bob.record("shopping", [reordered, tea], { c: "LIST" }));
    t.strictSame((await wire.get("shopping", "crdtGet")).v, [milk, eggs, tea]);
  });

  await t.test("mixed account kinds and wrongly typed fields are refusals", async (t) => {
    const [record, foreign] = [ann.record("typed", 1), ethereumAuthor().record("typed", 1)];
    t.equal(await wire.result({ ...record, s: foreign.s }), "InvalidSignature");
    t.equal(await wire.result({ ...foreign, s: record.s }), "InvalidSignature");
    for (const field of ["k", "a", "n", "t", "h", "s", "c"]) {
      for (const wrong of [undefined, true, [], { length: 1 }, ...(field === "c" ? [] : [null])]) {
        const ack = await wire.put({ ...record, [field]: wrong });
        t.match(ack, { ok: false, result: "InvalidData", message: new RegExp(`\\b${field}\\b`) });
      }
    }
    t.equal(await wire.result(record), "Verified");
  });
});
