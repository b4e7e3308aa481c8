import { readFileSync } from "node:fs";
import fc from "fast-check";
import t from "tap";
import { ToolDbProvider } from "tooldb-node/yjs";
import * as Y from "yjs";
import { packageFile } from "#src/package.js";
import { startNode } from "#support/daemon.js";
import { cable, joined, startPeer } from "#support/mesh.js";
import { startProxy } from "#support/proxy.js";
import { Arrivals, until } from "#support/wait.js";
import { app, cutOff } from "../client/app.js";

const manual = readFileSync(packageFile("docs/shared-editing.md"), "utf8");
const plugin = /```js\n(export default .*?)```/s.exec(manual)[1];
const node = await startNode(t, {
  plugin,
  config: {
    rules: [
      { prefix: "", recordBytes: 65536 },
      { prefix: "slow/", writesPerMinute: 60 },
    ],
    limits: { rateWaitMs: 0 },
  },
});

/** An editor on a line of its own, which is synced. */
async function editor(t, name, { doc = new Y.Doc(), at = node, ...options } = {}) {
  const line = await startProxy(t, at);
  const db = await app(t, line);
  const provider = new ToolDbProvider(db, name, doc, { batchMs: 0, ...options });
  t.teardown(() => doc.destroy());
  const errors = new Arrivals();
  provider.on("error", (error) => errors.push(error));
  await new Promise((resolve) => provider.on("sync", resolve));
  const text = doc.getText();
  const shows = (wanted) => until(wanted.slice(0, 40), () => text.toString() === wanted);
  const type = (more) => (text.insert(text.length, more), provider.saved());
  return { line, db, doc, provider, errors, text, shows, type, awareness: provider.awareness };
}

t.test("editors agree through offline spells and each other's compactions", async (t) => {
  const all = [await editor(t, "random"), await editor(t, "random"), await editor(t, "random")];
  const naive = new Y.Doc();
  for (const { doc } of all)
    doc.on("update", (update, _, __, { local }) => local && Y.applyUpdate(naive, update));
  const step = fc.record({
    who: fc.nat(2),
    what: fc.nat(39),
    at: fc.nat(),
    size: fc.constantFrom(1, 1, 5, 900),
  });
  for (const { who, what, at, size } of fc.sample(step, {
    seed: 7,
    numRuns: 500,
    unbiased: true,
  })) {
    const { text, line, db, provider } = all[who];
    const index = at % (text.length + 1);
    if (what === 0) line.cut();
    else if (what < 6) line.mend();
    else if (what < 16) text.delete(index, Math.min(size, text.length - index));
    else text.insert(index, String(at % 10).repeat(size));
    await Promise.race([
      db.isConnected && provider.saved(),
      new Promise((go) => setTimeout(go, 20)),
    ]);
  }
  for (const { line } of all) line.mend();
  await Promise.all(all.map(({ provider }) => provider.saved()));
  const expected = naive.getText().toString();
  for (const { shows } of all) await shows(expected);
  const late = await editor(t, "random");
  t.equal(late.text.toString(), expected);
  t.ok((await late.db.list("random/y/")).some(({ v }) => v.snapshot));
  t.same(
    all.flatMap(({ errors }) => errors.all),
    [],
  );
});

t.test("an edit is small, and opening costs the size and not the history", async (t) => {
  const ann = await editor(t, "long");
  let largest = 0;
  ann.db.addKeyListener("long/", (record) => {
    if (!record.v?.snapshot) largest = Math.max(largest, JSON.stringify(record).length);
  });
  for (let n = 0; n < 300; n++) await ann.type("abcdefghij".repeat(n % 20));
  t.ok(largest > 0 && largest < 900, `${largest} bytes`);
  t.ok((await ann.db.queryKeys("long/")).length < 50, "its keys are used again");

  ann.text.delete(5, ann.text.length - 5);
  await ann.provider.saved();
  const bob = await editor(t, "long");
  t.equal(bob.text.toString(), "abcde");
  t.ok(bob.line.received.length < 4000, `${bob.line.received.length} bytes`);
});

t.test("a compaction spares an edit that it did not see, at a key that it did", async (t) => {
  const [ann, bob] = [await editor(t, "race"), await editor(t, "race")];
  await ann.type("a");
  await bob.shows("a");
  await cutOff(ann.db, ann.line);
  ann.text.insert(0, "offline ");
  await until("the edit to wait", async () => (await ann.db.pendingWrites()).length === 1);
  await bob.type("b".repeat(20_000));
  t.match(await bob.db.list("race/y/"), { length: 1, 0: { v: { snapshot: true } } });
  ann.line.mend();
  await ann.provider.saved();
  t.equal((await editor(t, "race")).text.toString(), `offline a${"b".repeat(20_000)}`);
});

t.test("editors at two nodes agree, though both compact while the nodes are apart", async (t) => {
  const link = await cable(t, node);
  const other = await startPeer(t, [link], { plugin, hidden: true });
  await joined(other, node);
  const [ann, bob] = [await editor(t, "mesh"), await editor(t, "mesh", { at: other })];
  await ann.type("|");
  await bob.shows("|");
  ann.awareness.setLocalStateField("name", "Ann");
  await until("Ann", () => bob.awareness.getStates().get(ann.doc.clientID)?.name === "Ann");

  link.cut();
  const [left, right] = ["a".repeat(20_000), "b".repeat(20_000)];
  ann.text.insert(0, left);
  await Promise.all([ann.provider.saved(), bob.type(right)]);
  for (const { db, text } of [ann, bob]) {
    t.equal(text.length, 20_001);
    t.ok((await db.list("mesh/y/")).some(({ v }) => v?.snapshot));
  }
  link.mend();
  for (const { shows } of [ann, bob]) await shows(`${left}|${right}`);
  for (const at of [node, other]) {
    t.equal((await editor(t, "mesh", { at })).text.toString(), `${left}|${right}`);
  }
});

t.test("long offline typing takes little of the outbox", async (t) => {
  const ann = await editor(t, "train");
  await cutOff(ann.db, ann.line);
  for (let n = 0; n < 300; n++) await Promise.race([ann.type("x"), ann.db.pendingWrites()]);
  t.ok((await ann.db.pendingWrites()).length <= 3);
  ann.line.mend();
  await ann.provider.saved();
  t.equal((await editor(t, "train")).text.length, 300);
});

t.test("an edit, and a document, may be larger than a record", async (t) => {
  const [ann, bob] = [await editor(t, "large"), await editor(t, "large")];
  const paste = Array.from({ length: 40_000 }, (_, n) => n).join("é");
  await ann.type(paste);
  await bob.shows(paste);
  t.equal((await editor(t, "large")).text.toString(), paste);
  t.same(ann.errors.all, []);
});

t.test("what a document held before is sent, unless it is stored", async (t) => {
  const doc = new Y.Doc();
  doc.getText().insert(0, "draft");
  await (await editor(t, "draft", { doc })).provider.saved();
  const copy = new Y.Doc();
  Y.applyUpdate(copy, Y.encodeStateAsUpdate(doc));
  const bob = await editor(t, "draft", { doc: copy });
  await bob.provider.saved();
  t.equal((await bob.db.list("draft/y/")).length, 1);
  t.equal((await editor(t, "draft")).text.toString(), "draft");
});

t.test("the manual's plugin lets only a team edit; a refused edit is kept", async (t) => {
  const [ann, bob] = [await editor(t, "team/plan"), await editor(t, "team/plan")];
  const admit = (...all) =>
    ann.db.putData(
      "==editors",
      all.map(({ db }) => db.userAccount.getAddress()),
    );
  await admit(ann);
  await ann.type("Ann. ");
  await bob.shows("Ann. ");
  await t.rejects(bob.type("Bob"), { code: "CustomVerificationFailed" });
  t.equal((await editor(t, "team/plan")).text.toString(), "Ann. ");
  await admit(ann, bob);
  await bob.type(" too.");
  await ann.shows("Ann. Bob too.");
});

t.test("an edit past a rate is sent again by itself", async (t) => {
  const [ann, bob] = [await editor(t, "slow"), await editor(t, "slow")];
  while (
    await ann.type("x").then(
      () => true,
      () => false,
    )
  );
  await ann.errors.take(({ code }) => code === "RateLimited");
  await bob.shows(ann.text.toString());
  t.equal(bob.text.length, ann.text.length);
});

t.test("a private document is read by all, and written by its owner", async (t) => {
  const ann = await editor(t, "diary", { userNamespaced: true });
  await ann.type("x".repeat(20_000));
  const bob = await editor(t, ann.db.getUserNamespacedKey("diary"));
  t.equal(bob.text.length, 20_000);
  await t.rejects(bob.type("y"));
  t.same(ann.errors.all, []);
});

t.test("records that are no updates are passed over", async (t) => {
  const ann = await editor(t, "junk");
  await ann.db.putData("junk/y/readme", { update: "AAA=" });
  await ann.db.putData("junk/y/0123456789ab-0", 5);
  await ann.db.putData("junk/y/0123456789ab-1", { update: "AAA=", part: ["x", 0, 1e9] });
  await ann.db.putData("junk/y/0123456789ab-2", { update: "/////w==" });
  await ann.type("fine");
  const bob = await editor(t, "junk");
  t.equal(bob.text.toString(), "fine");
  t.match(bob.errors.all, { length: 1, 0: { code: "InvalidData", key: "junk/y/0123456789ab-2" } });
  t.throws(() => new ToolDbProvider(ann.db, "junk/y", new Y.Doc()), TypeError);
});

t.test("awareness reaches a newcomer, is its author's alone, and ends on leaving", async (t) => {
  const ann = await editor(t, "room");
  const id = ann.doc.clientID;
  ann.awareness.setLocalStateField("name", "Ann");
  const [bob, eve] = [await editor(t, "room"), await editor(t, "room")];
  const seen = (who) => bob.awareness.getStates().get(who);
  await until("Ann", () => seen(id)?.name === "Ann", 10_000);
  t.equal(bob.provider.authorOf(id), ann.db.userAccount.getAddress());

  await eve.db.broadcast("room/y/", { id, clock: 1e6, state: { name: "Eve" } });
  await eve.db.broadcast("room/y/", { id: 1, clock: 1, state: {} });
  await until("what came after the forgery", () => seen(1));
  t.same(seen(id), { name: "Ann" });

  await cutOff(bob.db, bob.line);
  await until("Ann to be unknown", () => !seen(id));
  bob.line.mend();
  await until("Ann again", () => seen(id), 10_000);
  ann.provider.destroy();
  await until("Ann to leave", () => !seen(id), 10_000);
  t.same(await bob.db.queryKeys("room/"), []);
});
