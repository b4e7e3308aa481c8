import { libp2pPeer } from "#support/libp2p.js";
import { once } from "node:events";
import { appendFileSync, writeFileSync } from "node:fs";
import { multiaddr } from "@multiformats/multiaddr";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { exported } from "#support/repos.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

function plugin(db) {
  const heard = [];
  db.addConnectionListener(() => Promise.reject(new Error("a broken listener")));
  const id = db.addConnectionListener((event, source) => heard.push(`${event} ${source.id}`));
  db.addServerFunction("heard", (_args, { source }) => ({ heard, id: source.id }));
  db.addServerFunction("deafen", () => db.removeConnectionListener(id));

  db.addProtocol("/test/echo", async (stream) => {
    for await (const data of stream) stream.send(data);
  });
  db.addProtocol("/test/broken", () => Promise.reject(new Error("a broken handler")));
  db.addServerFunction("add", (name) => db.addProtocol(name, (stream) => stream.close()));
  db.addServerFunction("remove", (name) => db.removeProtocol(name));

  db.addCustomVerification(":*.profile", ({ v }) => typeof v === "string");
  db.addKeyListener(":*.profile", ({ k }) => db.putData("last-profile", k));
}

const rules = [{ prefix: ":*.avatar", recordBytes: 1000 }];
const node = await startNode(t, { plugin, config: { rules, limits: { streams: 3 } } });
const wire = await connect(t, node);
const call = (name, args, on = wire) => on.request({ type: "function", function: name, args });
const heard = async (on) => (await call("heard", null, on)).return;
const peer = await libp2pPeer(t);
const dial = (protocol) => peer.dialProtocol(multiaddr(node.tcp), protocol);
const closed = async (stream) => stream.status === "open" && (await once(stream, "close"));

async function echoing() {
  const stream = await dial("/test/echo");
  stream.send(Buffer.from("hello"));
  const [{ data }] = await Promise.race([once(stream, "message"), closed(stream).then(() => [{}])]);
  return data && String(Buffer.from(data.subarray())) === "hello" && stream;
}

function reload(source) {
  writeFileSync(node.pluginFile, `export default ${source}`);
  node.child.kill("SIGHUP");
  return node.logs.take(({ msg }) => /reload/.test(msg));
}

t.test("`:*.` is a name in everyone's namespace", async (t) => {
  await wire.subscribe("last-profile");
  for (const author of [p256Author(), p256Author()]) {
    const put = (name, value) => wire.result(author.record(author.privateKey(name), value));
    t.equal(await put("profile", 1), "CustomVerificationFailed");
    t.equal(await put("profile-2", 1), "CustomVerificationFailed");
    t.equal(await put("my.profile", 1), "Verified");
    t.equal(await wire.result(author.record("profile", 1)), "Verified");
    t.equal(await put("profile", "me"), "Verified");
    t.equal((await wire.pushed("last-profile")).v, author.privateKey("profile"));
    t.equal(await put("avatar", "x".repeat(1000)), "TooLarge");
    t.equal(await put("banner", "x".repeat(1000)), "Verified");
  }
});

t.test("a time to live under `:*.` takes that name alone", async (t) => {
  const ann = p256Author();
  const old = (name) => ann.record(ann.privateKey(name), 1, { t: Date.now() - 60_000 });
  for (const name of ["status", "story"]) await wire.put(old(name));
  const rule = '[[rules]]\nprefix = ":*.status"\nttlSeconds = 30\n';
  appendFileSync(node.configFile, `\n${rule}`);
  await reload(plugin);
  t.strictSame(await wire.keys(ann.privateKey("")), [ann.privateKey("story")]);
  const held = async () =>
    (await exported(node.repo, "--prefix", ann.privateKey(""))).map(({ k }) => k);
  await until("the sweep", async () => (await held()).length < 2);
  t.strictSame(await held(), [ann.privateKey("story")]);
  t.equal(await wire.result(old("status")), "Expired");
});

t.test("a plugin hears connections open and close", async (t) => {
  const expected = [`open ${(await heard()).id}`];
  for (const transport of ["websocket", "libp2p-tcp"]) {
    const visitor = await connect(t, node, { transport });
    const { id } = await heard(visitor);
    await (visitor.socket ?? visitor.stream).close();
    expected.push(`open ${id}`, `close ${id}`);
    await until("the close", async () => (await heard()).heard.length === expected.length);
  }
  await call("deafen");
  await connect(t, node);
  t.strictSame((await heard()).heard, expected);
});

t.test("a plugin's protocol is served within the stream limit", async (t) => {
  const streams = [await echoing(), await echoing(), await echoing()];
  t.ok(streams.every(Boolean));
  t.notOk(await echoing().catch(() => false));
  for (const stream of streams) stream.abort(new Error("done"));

  await dial("/test/broken").then(closed, () => {});
  t.ok(await node.logs.take(({ err }) => err?.message === "a broken handler"));
  for (const name of ["/tooldb/rpc/1.0.0", "/ipfs/ping/1.0.0", "no-slash", "/a\nb"]) {
    t.match(await call("add", name), { code: "ERR", return: /node's own, or no name/ });
  }
  await call("add", "/test/later");
  t.ok(await dial("/test/later"));
  await call("remove", "/test/later");
  await t.rejects(dial("/test/later"), { name: "UnsupportedProtocolError" });
});

t.test("a reload swaps protocols and listeners", async (t) => {
  const before = await echoing();
  await reload(`(db) => { db.addProtocol("/test/echo", () => {}); throw new Error("no"); }`);
  t.ok(await echoing(), "one that fails changes nothing");
  await reload(plugin);
  await closed(before);
  t.ok(await echoing());
  const now = await heard();
  t.ok(now.heard.includes(`open ${now.id}`));
  await reload("() => {}");
  await t.rejects(dial("/test/echo"), { name: "UnsupportedProtocolError" });
});
