// What a Nostr node shares with a classic one: plugins, commands, the repo and the mesh.
import { join } from "node:path";
import { createInterface } from "node:readline";
import { nsecEncode } from "nostr-tools/nip19";
import { verifyEvent } from "nostr-tools/pure";
import t from "tap";
import { answer, command } from "#support/admin.js";
import { cli, spawnCli, startNode, tempDir } from "#support/daemon.js";
import { joined } from "#support/mesh.js";
import { Author, ids, NostrWire, now, relayInfo, REQUEST } from "#support/nostr.js";
import { startNostr, TOPIC, valueFilter } from "#support/nostr.js";
import { Arrivals, until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const root = t;
t.setTimeout(300_000);
const [alice, bob, server] = [new Author(), new Author(), new Author()];

function plugin(db) {
  let runs = 0;
  let asked;
  db.addCustomVerification("checked", (record, previous, { previousRecord }) => {
    asked = { record, previous, by: previousRecord?.a };
    return record.v !== "bad";
  });
  db.addServerFunction("asked", () => asked);
  db.addServerFunction("count", (args, { account }) => ({ runs: ++runs, args, account }));
  db.addServerFunction("runs", () => runs);
  db.addServerFunction("read", (key) => db.getData(key));
  db.addServerFunction("write", async (key) => {
    await db.putData(key, 1);
    return (await db.putData(key, 2)).data;
  });
  db.addServerFunction("fail", () => Promise.reject(new Error("no")));
}

const repo = tempDir();
const made = await cli(["init", "--repo", repo, "--dialect", "nostr", "--topic", TOPIC]);
const keyImport = (text) =>
  cli(["key", "import", "nostr", "-", "--force", "--repo", repo], { input: `${text}\n` });
const imported = [await keyImport(bob.secret.toString("hex"))];
imported.push(await keyImport(nsecEncode(server.secret)));
let node = await startNode(t, { repo, plugin });
let wire = await NostrWire.open(t, node);

const request = (name, args, fields) => alice.request(server.pubkey, name, args, fields);
let calls = 0;
/** Each has a tag of its own, so that no two are one request. */
async function call(name, args = null, over = wire) {
  const event = request(name, args);
  const tags = [...event.tags, ["n", `${calls++}`]];
  return JSON.parse((await over.call(alice.sign({ ...event, tags }))).content);
}

t.test("the node's key is imported from hex or nsec", async (t) => {
  t.match(made.stdout, /Account +[0-9a-f]{64}\n/);
  t.strictSame(
    imported.map(({ stdout }) => stdout.trim()),
    [bob.pubkey, server.pubkey],
  );
  t.equal((await relayInfo(node)).pubkey, server.pubkey);
  t.match((await command(node, "status")).stdout, /Signatures +libsecp256k1, (native|WebAssembly)/);
});

const first = request("count", [1]);

t.test("a function knows its caller, and runs once", async (t) => {
  const reply = await wire.call(first);
  t.ok(verifyEvent(reply));
  t.match(reply, { pubkey: server.pubkey, tags: Object.entries({ e: first.id, p: alice.pubkey }) });
  const result = { runs: 1, args: [1], account: alice.pubkey };
  t.strictSame(JSON.parse(reply.content), { code: "OK", return: result });
  await wire.next("OK", first.id);
  t.match(await wire.publish(first), /^duplicate: /);
  t.match(await wire.publish(request("count", 0, { created_at: now() - 70 })), /^invalid: Expired/);
  t.match(await wire.publish({ ...request("count", 0), sig: first.sig }), /InvalidSignature/);
  t.equal((await call("runs")).return, 1);
  t.match(await call("fail"), { code: "ERR", return: /no/ });
  t.match(await call("missing"), { code: "NOT_FOUND" });
});

t.test("an equal call in the same second gets the first one's reply", async (t) => {
  const twin = request("runs", "twice");
  t.strictSame(await wire.call(twin), await wire.call(twin));
});

t.test("only a request for another server is passed on, and none is stored", async (t) => {
  const other = await NostrWire.open(t, node);
  await other.subscribe({ kinds: [REQUEST] });
  await call("runs", "a secret");
  const event = alice.request(bob.pubkey, "count", null);
  await wire.publish(event);
  t.strictSame((await other.next("EVENT"))[2], event);
  t.strictSame(await wire.query({ ids: [event.id] }), []);
  t.equal((await call("runs")).return, 1);
});

t.test("plugins see records, and the newest as the view", async (t) => {
  const [old, event] = [
    bob.value("checked", "old", { created_at: 1.7e9 }),
    alice.value("checked", 2),
  ];
  await wire.publishAll([old, event]);
  const { id: h, sig: s, pubkey: a, created_at } = event;
  const record = { k: "checked", a, n: 0, t: created_at * 1000, h, s, v: 2, c: null };
  t.strictSame((await call("asked")).return, { record, previous: "old", by: bob.pubkey });
  t.match(await wire.publish(bob.value("checked", "bad")), /^blocked: CustomVerificationFailed/);

  wire.send("EVENT", alice.add("sum", 1));
  wire.send("EVENT", bob.add("sum", 2));
  t.strictSame((await call("read", "sum")).return.map(({ v }) => v).sort(), [1, 2]);

  const written = (await call("write", "by-node")).return;
  const [held] = await wire.query(valueFilter("by-node"));
  t.ok(verifyEvent(held));
  t.match(held, { id: written.h, pubkey: server.pubkey, content: "2" });
});

t.test("the data commands sign events, and print records", async (t) => {
  const env = { XDG_CONFIG_HOME: tempDir() };
  const run = async (...args) => {
    const { stdout, stderr } = await cli([...args, "--url", node.url], { env });
    return (stdout + stderr).trim();
  };
  const key = await run("put", "note", '{"a":1}', "--private");
  const [event] = await wire.query(valueFilter(key));
  t.ok(verifyEvent(event));
  t.equal(key, `:${event.pubkey}.note`);
  const [value, keys, listed, called, refused] = await Promise.all([
    run("get", "checked"),
    run("keys", "--private"),
    run("list", "su"),
    run("call", "count"),
    run("put", "checked", "bad"),
  ]);
  t.equal(value, "2");
  t.equal(keys, key);
  t.match(JSON.parse(listed), { k: "sum", c: "COUNTER", v: { length: 2 } });
  t.equal(JSON.parse(called).account, event.pubkey);
  t.match(refused, /CustomVerificationFailed/);
});

t.test("watch starts with a key's view, and goes on with its events", async (t) => {
  const child = spawnCli(["watch", "checked", "--existing", "--url", node.url]);
  t.teardown(() => child.kill());
  const values = new Arrivals();
  createInterface(child.stdout).on("line", (line) => values.push(JSON.parse(line).v));
  t.equal(await values.take(), 2);
  await wire.publish(bob.value("checked", 3));
  t.equal(await values.take(), 3);
});

t.test("a request does not run again after a kill", async (t) => {
  const event = request("count", "before the kill");
  await wire.call(event);
  await node.stop("SIGKILL");
  node = await node.restart();
  wire = await NostrWire.open(root, node);
  await wire.publish(event);
  t.equal((await call("runs")).return, 0);
});

t.test("export, import, backup, verify and remove work on events", async (t) => {
  const held = await wire.query({});
  const { stdout: lines } = await command(node, "export");
  t.strictSame(ids(lines.trim().split("\n").map(JSON.parse)).sort(), ids(held).sort());

  const copy = { repo: tempDir() };
  const input = `${lines}${JSON.stringify(alice.sign({ kind: 1 }))}\n`;
  const env = { TOOLDB_DIALECT: "nostr", TOOLDB_TOPIC: TOPIC };
  const { stdout, stderr } = await cli(["import", "-", "--repo", copy.repo], { input, env });
  t.match(stdout + stderr, /kind 1 is not/);
  t.equal((await command(copy, "export")).stdout, lines);

  await command(node, "remove", "--author", bob.pubkey);
  t.strictSame(await wire.query({ authors: [bob.pubkey] }), []);
  t.match(
    await wire.publish(held.find(({ pubkey }) => pubkey === bob.pubkey)),
    /^blocked: Removed/,
  );

  const backup = { repo: join(tempDir(), "backup") };
  await command(node, "backup", backup.repo);
  t.match(await command(backup, "verify"), { code: 0 });
  const loopback = ["--host", "127.0.0.1", "--port", 0, "--p2p-port", 0];
  const topic = await command(backup, "start", ...loopback, "--topic", "other");
  const dialect = await command(backup, "start", ...loopback, "--dialect", "classic");
  t.match(topic.stderr, `was made with --topic ${TOPIC}`);
  t.match(dialect.stderr, "was made with --dialect nostr");
});

t.test("events and function calls cross the mesh", async (t) => {
  const peer = await startNostr(t, { args: ["--bootstrap", node.tcp] });
  await joined(peer, node);
  const there = await NostrWire.open(t, peer);
  const held = await wire.query({});
  await until("the peer to catch up", async () => (await there.query({})).length === held.length);
  t.strictSame(await there.query({}), held);

  const id = await wire.subscribe(valueFilter("far"));
  const event = alice.value("far", 1);
  await there.publish(event);
  t.strictSame((await wire.next("EVENT", id))[2], event);
  t.equal((await call("read", "far", there)).return, 1);
});

t.test("a client or node of the other dialect is told so", async (t) => {
  const classic = await startNode(t, { args: ["--topic", TOPIC, "--bootstrap", node.tcp] });
  const names = (flag) => (line) => JSON.stringify(line).includes(flag);
  await classic.logs.take(names("it runs with --dialect nostr"));
  await node.logs.take(names("it runs with --dialect classic"));
  t.strictSame((await answer(classic, "status")).peers, []);

  const lost = await NostrWire.open(t, classic);
  t.match(await lost.publish(alice.value("lost", 1)), /^blocked: .*--dialect nostr/);
  await classic.logs.take(names("Nostr needs --dialect nostr"));

  const old = await connect(t, node, { ping: false });
  old.send({ type: "ping" });
  t.match(await old.next(), { type: "error", message: /--dialect nostr/ });
  await node.logs.take(names("the client is a classic one"));
});
