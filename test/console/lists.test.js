import { Tally } from "#src/admin/console/tally.js";
import { groupOf } from "#src/admin/console/top.js";
import { answer, command, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { signIn } from "#support/console.js";
import { putAll, recordOfSize, times } from "#support/limits.js";
import { connect } from "#support/wire.js";
import t from "tap";

const [ann, bob] = [p256Author(), p256Author()];
const ESCAPE = "odd\u001b[2J\nkey";

const node = await startWatched(t, { config: { limits: { recentWrites: 6, subscriptions: 4 } } });
const call = await signIn(node);
const client = await connect(t, node, { localAddress: "127.0.0.5" });
await putAll(client, [
  recordOfSize(ann, "files/a/1", 5000),
  recordOfSize(ann, "files/b/1", 3000),
  recordOfSize(ann, ESCAPE, 600),
  ...times(5, (n) => recordOfSize(bob, `chat-${n}`, 500)),
]);

t.test("records are found by prefix and author, page by page", async (t) => {
  const keysOf = ({ rows }) => rows.map(({ key }) => key);
  const first = await answer(node, "records", "--prefix", "chat-", "--limit", 3);
  t.same([keysOf(first), first.next], [["chat-0", "chat-1", "chat-2"], "chat-2"]);
  t.has(first.rows[0], { author: bob.address, bytes: 500, records: 1 });
  const rest = await call("records", { prefix: "chat-", after: first.next, limit: 2 });
  t.same([keysOf(rest), rest.next], [["chat-3", "chat-4"], null]);
  t.same(keysOf(await answer(node, "records", "--author", ann.address)), [
    "files/a/1",
    "files/b/1",
    ESCAPE,
  ]);
  t.same(keysOf(await call("records", { prefix: "files/", author: bob.address })), []);
  t.match(
    (await command(node, "records", "--prefix", "odd")).stdout,
    "\nodd\\u001b[2J\\u000akey  600 bytes",
  );
});

t.test("top ranks by bytes held, and by the latest writes", async (t) => {
  const ranks = (...pairs) => pairs.map(([name, amount]) => ({ name, amount }));
  t.has(await answer(node, "top"), {
    authors: ranks([ann.address, 8600], [bob.address, 2500]),
    prefixes: ranks(["files/", 8000], ["chat-", 2500], ["odd\u001b[", 600]),
    ...{ total: 11_100, keys: 8, slack: 0, complete: true },
  });
  t.same(
    (await call("top-bytes", { prefix: "files/" })).prefixes,
    ranks(["files/a/", 5000], ["files/b/", 3000]),
  );
  t.has(await answer(node, "top", "--by", "writes"), {
    authors: ranks([bob.address, 5], [ann.address, 1]),
    total: 6,
  });
  await client.put(recordOfSize(bob, "chat-0", 900));
  t.match(
    (await command(node, "top", "--prefix", "chat")).stdout,
    `2.8 KiB  100%   ${bob.address}`,
    "each question counts anew",
  );
});

t.test("clients, refusals and limits show what a client does", async (t) => {
  await connect(t, node);
  for (const prefix of ["a", "b", "c"]) await client.subscribe(prefix);
  const { message: reason } = await client.put({ ...bob.record("forged", 1), v: 2 });

  const { clients, total } = await answer(node, "clients", "--limit", 1);
  t.same([clients.length, total], [1, 2]);
  t.has(clients[0], {
    address: "127.0.0.5",
    transport: "websocket",
    subscriptions: 3,
    messages: 17,
  });
  t.has(await answer(node, "refusals"), {
    refusals: [{ key: "forged", author: bob.address, from: "127.0.0.5", reason }],
  });
  const { limits } = await answer(node, "limits");
  const used = Object.fromEntries(limits.map(({ name, used }) => [name, used]));
  t.has(used, { connections: 2, subscriptions: 3, authorBytes: 2900, nesting: null });
  t.match((await command(node, "limits")).stdout, /^subscriptions +4 +3 +75%$/m);
});

t.test("a document counts for each of its authors, however many steps it takes", async (t) => {
  const records = times(6, (n) => {
    const [author, change] = [
      n < 4 ? ann : bob,
      { t: "SET", k: `field${n}`, v: "x".repeat(70_000), i: 0 },
    ];
    return author.record("doc", [{ ...change, a: author.address }], { c: "MAP" });
  });
  t.same(new Set(await putAll(client, records)), new Set(["Verified"]));
  const bytes = JSON.stringify(records[0]).length;
  const rowOf = async (author) => (await call("records", { prefix: "doc", author })).rows[0];
  t.has(await rowOf(), { records: 6, bytes: 6 * bytes, author: bob.address });
  t.has(await rowOf(ann.address), { records: 4, bytes: 4 * bytes, author: ann.address });
});

t.test("a removal by command is counted first, and logged as the page's is", async (t) => {
  const remove = (...flags) => answer(node, "remove", "--author", bob.address, ...flags);
  t.has(await remove("--dry-run"), { keys: 6, records: 7 });
  t.has(await remove(), { keys: 6, records: 7 });
  const logged = await node.logs.take(({ msg }) => msg === "console: taking down");
  t.has(logged, { by: "command", target: { scope: "author", name: bob.address } });
  t.same((await call("records", { author: bob.address })).rows, []);
});

t.test("a key is counted under a prefix of itself", async (t) => {
  for (const [key, under, group] of [
    ["==ann", "", "=="],
    [":a-b_c.notes/1", "", ":a-b_c."],
    [":a.notes/1", ":a.", ":a.notes/"],
    ["room7/a", "", "room7/"],
    ["item17", "", "item"],
    ["item17", "item", "item1"],
    ["item", "item", "item"],
    ["😀1", "", "😀"],
  ]) {
    t.equal(groupOf(key, under), group);
  }
});

t.test("a full tally keeps the heavy names, and says how far off it may be", async (t) => {
  const [tally, exact] = [new Tally(50), new Map()];
  for (let n = 0; n < 20_000; n++) {
    const [name, amount] = [
      n % 10 < 3 ? `heavy${n % 10}` : `light${n % 997}`,
      1 + ((n * 7919) % 100),
    ];
    tally.add(name, amount);
    exact.set(name, (exact.get(name) ?? 0) + amount);
  }
  const kept = new Map(tally.top(Infinity).map(({ name, amount }) => [name, amount]));
  t.ok(kept.size <= 50);
  t.same([...kept.keys()].slice(0, 3).sort(), ["heavy0", "heavy1", "heavy2"]);
  const errors = [...exact].map(([name, sum]) => sum - (kept.get(name) ?? 0));
  t.ok(Math.min(...errors) >= 0 && Math.max(...errors) <= tally.slack);
  t.ok(tally.slack <= tally.total / 25);
});
