import { setTimeout as sleep } from "node:timers/promises";
import { finalizeEvent, verifyEvent } from "nostr-tools/pure";
import { Relay, useWebSocketImplementation } from "nostr-tools/relay";
import t from "tap";
import { WebSocket } from "ws";
import { answer } from "#support/admin.js";
import { startNode } from "#support/daemon.js";
import {
  Author,
  CHANGES,
  EVERYTHING,
  ids,
  newestFirst,
  NostrWire,
  now,
  PROFILE,
  relayInfo,
  startNostr,
  TOPIC,
  VALUE,
  valueFilter,
} from "#support/nostr.js";
import { Arrivals } from "#support/wait.js";

useWebSocketImplementation(WebSocket);
const [alice, bob, mallory] = [new Author(), new Author(), new Author()];
const node = await startNostr(t, {
  config: {
    limits: { handshakeMs: 1000, subscriptions: 3000, recordBytes: 200_000 },
    rules: [
      { prefix: "", deny: [mallory.pubkey], requireBinding: true },
      { prefix: "work/", pow: 8 },
      { prefix: "brief/", ttlSeconds: 3600 },
    ],
  },
});
const idle = await NostrWire.open(t, node);
const idleLongEnough = sleep(1500);
const wire = await NostrWire.open(t, node);

t.test("nostr-tools writes a value, reads it and hears the next", async (t) => {
  const relay = await Relay.connect(node.url);
  t.teardown(() => relay.close());
  const write = (text, created_at) =>
    finalizeEvent(alice.value("greeting", text, { created_at }), alice.secret);
  const first = write('héllo "\u2028\n\u0000😀],"content":"', now() - 1);
  await relay.publish(first);

  const heard = new Arrivals();
  const onevent = (event) => heard.push(event);
  relay.subscribe([valueFilter("greeting")], { onevent, oneose: () => heard.push("EOSE") });
  t.equal((await heard.take()).id, first.id);
  t.equal(await heard.take(), "EOSE");
  await relay.publish(write("again", now()));
  const next = await heard.take();
  t.ok(verifyEvent(next));
  t.equal(next.content, '"again"');
});

t.test("a key keeps each author's newest value, and at equal times the lowest id", async (t) => {
  const at = (author, value, ago) => author.value("shared", value, { created_at: 1.7e9 - ago });
  const [winner, loser] = [at(alice, 1, 0), at(alice, 2, 0)].sort(newestFirst);
  const bobs = at(bob, 3, 5);
  t.equal(await wire.publish(at(alice, 0, 9)), "");
  t.equal(await wire.publish(loser), "");
  t.equal(await wire.publish(winner), "");
  t.equal(await wire.publish(bobs), "");
  t.match(await wire.publish(loser), /^duplicate: Superseded: /);
  t.match(await wire.publish(bobs), /^duplicate: Duplicate: /);
  t.strictSame(await wire.query(valueFilter("shared")), [winner, bobs]);
});

t.test("every set of changes stays, and an author's newest profile", async (t) => {
  const sets = [
    alice.add("doc", 1, { created_at: 1.7e9 + 2 }),
    alice.add("doc", 1, { created_at: 1.7e9 + 1 }),
    bob.changes("doc", "LIST", [{ t: "INS", v: "x", i: `${bob.pubkey}-0` }], { created_at: 1.7e9 }),
  ];
  const profile = alice.profile({ name: "Alice" });
  await wire.publishAll([...sets, profile, alice.profile({}, { created_at: 1.7e9 })]);
  const doc = { kinds: [CHANGES], "#k": [`${TOPIC}:doc`] };
  t.strictSame(await wire.query(doc), sets);
  t.strictSame(await wire.query({ ...doc, "#c": ["LIST"] }), sets.slice(2));
  t.strictSame(await wire.query({ kinds: [PROFILE], authors: [alice.pubkey] }), [profile]);
});

t.test("a refusal has NIP-01's prefix and the result code, and stores nothing", async (t) => {
  const before = await wire.query({});
  const good = alice.value("refused", 1);
  const tags = (...more) => alice.value("", 1, { tags: more });
  const [d, topic] = good.tags;
  const set = (a) => [{ t: "SET", k: "x", v: 1, i: 0, a }];
  const cases = [
    [{ ...good, content: "2" }, "invalid: InvalidHashNonce"],
    [{ ...good, sig: bob.value("refused", 1).sig }, "invalid: InvalidSignature: sig is not"],
    [{ ...good, tags: [[1]] }, "invalid: InvalidData"],
    [alice.value("refused", 1, { created_at: now() + 90 }), "invalid: InvalidTimestamp"],
    [alice.value("refused", 1, { created_at: Date.now() }), "invalid: InvalidTimestamp"],
    [alice.value("refused", 1, { content: "not JSON" }), "invalid: InvalidData"],
    [alice.sign({ kind: 1, content: "gm" }), "blocked: InvalidVerification: kind 1 is not"],
    [tags(["d", "other:key"], topic), "blocked: InvalidVerification: this node serves the topic"],
    [tags(d, ["t", "other"]), "blocked: InvalidVerification"],
    [tags(d, ["d", `${TOPIC}:second`], topic), "invalid: InvalidData"],
    [alice.value(`.profile/${bob.pubkey}`, {}), "invalid: InvalidData"],
    [alice.value("", 1), "invalid: InvalidData"],
    [alice.value(`:${bob.pubkey}.mine`, 1), "restricted: AddressMismatch"],
    [alice.changes("refused", "MAP", set(bob.pubkey)), "restricted: AddressMismatch"],
    [alice.changes("refused", "LIST", [{ t: "INS", i: `${bob.pubkey}-1` }]), "restricted: Addr"],
    [alice.changes("refused", "MAP", []), "invalid: InvalidData"],
    [alice.changes("refused", "COUNTER", set(alice.pubkey)), "invalid: InvalidData"],
    [alice.changes("refused", "constructor", set(alice.pubkey)), "invalid: InvalidData"],
    [alice.profile([]), "invalid: InvalidData"],
    [alice.value("refused", "x".repeat(200_000)), "invalid: TooLarge"],
    [{ id: good.id, ...good, content: "x".repeat(400_000) }, "invalid: TooLarge"],
    [mallory.value("refused", 1), "blocked: AuthorDenied"],
    [alice.value("work/1", 1), "pow: NoProofOfWork"],
    [alice.value("brief/1", 1, { created_at: now() - 4000 }), "invalid: Expired"],
  ];
  for (const [event, reason] of cases) t.match(await wire.publish(event), RegExp(`^${reason}`));
  t.strictSame(await wire.query({}), before);
});

t.test("a malformed message is answered, and the connection goes on", async (t) => {
  for (const message of [["AUTH"], ["EVENT", 1], ["REQ", ""], ["REQ", "x".repeat(65), {}]]) {
    wire.send(...message);
    t.match((await wire.next("NOTICE"))[1], /^invalid: InvalidData: /);
  }
  for (const filters of [[], [1], [{ kinds: "1" }], [{ limit: -1 }], [{ "#d": [1] }]]) {
    wire.send("REQ", "bad", ...filters);
    t.match((await wire.next("CLOSED", "bad"))[2], /^invalid: InvalidData: /);
  }
});

t.test("a REQ sees the events sent before it, and a CLOSE ends it while it waits", async (t) => {
  const event = alice.value("own", 1);
  wire.send("EVENT", event);
  wire.send("REQ", "dropped", valueFilter("own"));
  wire.send("CLOSE", "dropped");
  t.strictSame(await wire.query(valueFilter("own")), [event]);
  t.strictSame(wire.eventsOf("dropped"), []);
});

t.test("a second REQ of one id replaces the first", async (t) => {
  wire.send("REQ", "same", valueFilter("old"));
  wire.send("REQ", "same", valueFilter("new"));
  const events = ["old", "new", "newer"].map((key) => alice.value(key, 1));
  await wire.publishAll(events);
  wire.send("CLOSE", "same");
  t.strictSame(wire.eventsOf("same"), [events[1]]);
});

t.test("quick rewrites that run past the clock wait for it", async (t) => {
  const start = now() + 28;
  const run = [0, 1, 2, 3, 4, 5].map((n) => alice.value("quick", n, { created_at: start + n }));
  await wire.publishAll(run);
  t.ok(now() >= start + 5 - 30, "the last was not taken early");
  t.strictSame(await wire.query(valueFilter("quick")), run.slice(-1));
});

t.test("a client has thousands of subscriptions, and one too many is counted", async (t) => {
  const reader = await NostrWire.open(t, node);
  for (let n = 0; n <= 3000; n++) {
    const changes = { kinds: [CHANGES], "#k": [`${TOPIC}:many/${n}`] };
    reader.send("REQ", `k${n}`, valueFilter(`many/${n}`), changes);
  }
  t.match((await reader.next("CLOSED", "k3000"))[2], /^rate-limited: TooMany: /);
  const event = bob.add("many/2999", 1);
  await wire.publish(event);
  t.strictSame(await reader.next("EVENT"), ["EVENT", "k2999", event]);
  await node.logs.take(({ reason }) => /3000 subscriptions/.test(reason));
  t.match(await answer(node, "status"), { cuts: { subscription: 6 }, subscriptions: 3000 });
});

t.test("a topic larger than any buffer streams to a slow reader, each event once", async (t) => {
  const big = (n) => bob.value(`big/${n}`, "x".repeat(190_000), { created_at: 1.6e9 + n });
  await wire.publishAll(Array.from({ length: 120 }, (_, n) => big(n)));
  const stored = ids(await wire.query(EVERYTHING));

  const reader = await NostrWire.open(t, node);
  reader.send("REQ", "all", EVERYTHING);
  await reader.next("EVENT");
  reader.socket.pause();
  // These belong at both ends of the stream, so the walk is past one and has yet to reach the other.
  const late = [1.5e9, now()].map((created_at, n) => alice.value(`late/${n}`, n, { created_at }));
  await wire.publishAll(late);
  reader.socket.resume();
  await reader.query({ limit: 0 });
  await reader.messages.take(([, , event]) => event?.id === late[1].id);
  const order = reader.messages.all.flatMap(([type, id, event]) =>
    id === "all" ? (event?.id ?? type) : [],
  );
  t.strictSame(order, [...stored, "EOSE", ...ids(late)]);
});

t.test("a client that has said nothing yet is not hung up on", async (t) => {
  await idleLongEnough;
  t.equal(await idle.publish(alice.value("patient", 1)), "");
});

t.test("the port serves NIP-11 to any origin, and its page to a browser", async (t) => {
  const { account } = await answer(node, "id");
  t.match(await relayInfo(node), {
    pubkey: account,
    self: account,
    supported_nips: [1, 11],
    limitation: { max_subscriptions: 3000, created_at_upper_limit: 30 },
  });
  t.match(account, /^[0-9a-f]{64}$/);
  const preflight = await fetch(node.http, { method: "OPTIONS" });
  t.equal(preflight.headers.get("access-control-allow-origin"), "*");
  t.match((await fetch(node.http)).headers.get("content-type"), "text/html");
});

t.test("an acknowledged event survives a kill, and the repo knows its dialect", async (t) => {
  const event = alice.value("durable", 1);
  await wire.publish(event);
  await node.stop("SIGKILL");
  const again = await NostrWire.open(t, await startNode(t, { repo: node.repo }));
  t.strictSame(await again.query({ kinds: [VALUE], ids: [event.id] }), [event]);
});
