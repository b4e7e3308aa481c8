import fc from "fast-check";
import t from "tap";
import { encodeFrame } from "#src/protocol/length-prefix.js";
import { parseJson } from "#src/util/json.js";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { fakeNode, HELLO, onMessages, SYNC } from "#support/fake-node.js";
import { awkwardJson, damage, edits, fuzz } from "#support/fuzz.js";
import { holdings, SECRET } from "#support/mesh.js";
import { Arrivals, until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const ann = p256Author();
const signed = ann.record("==name", { text: "as signed" }, { bound: true });
const ITEM = "0".repeat(76);
const options = { env: SECRET, config: { mesh: { syncIntervalMs: 100 } } };

/** The JSON of a valid message, with one field replaced or a few bytes changed. */
const spoilt = (valid) =>
  fc.oneof(
    edits.map((changes) => String(damage(JSON.stringify(valid), changes))),
    fc
      .tuple(fc.constantFrom(...Object.keys(valid)), awkwardJson)
      .map(([field, value]) => JSON.stringify({ ...valid, [field]: value })),
  );

const parcels = fc.array(
  fc.oneof(
    spoilt({ record: signed, seen: 1, vouched: false, proof: "A" }),
    spoilt(signed).map((record) => `{"record":${record}}`),
  ),
  { minLength: 50, maxLength: 50 },
);

/** Runs `act` with a fake node of its own, since the node soon drops each. */
async function withFake(node, fakeOptions, act) {
  const steps = [];
  const fake = await fakeNode({ teardown: (step) => steps.push(step) }, fakeOptions);
  const link = await fake.dial(node.tcp);
  const asked = (type) => fake.requests.all.filter((request) => request.type === type).length;
  const unlessDropped = (probe) =>
    until("the node to carry on", () => link.status !== "open" || probe());
  await act(fake, unlessDropped);
  const rounds = asked("root");
  await unlessDropped(() => asked("root") > rounds + 1);
  await Promise.all(steps.map((step) => step()));
}

async function isWhole(t, node) {
  const client = await connect(t, node);
  for (const record of await holdings(client)) {
    t.same({ ...record, s: record.s.toLowerCase() }, signed);
  }
  t.equal(await client.result(ann.record("after", 1)), "Verified");
  t.equal(node.stderr(), "");
}

t.test("a spoilt request is answered, or costs its stream", async (t) => {
  const node = await startNode(t, options);
  await (await connect(t, node)).put(signed);
  const fake = await fakeNode(t);
  const hello = { ...HELLO, addresses: ["/ip4/127.0.0.1/udp/1/quic-v1"], server: {}, proof: "A" };
  const requests = [
    { type: "root" },
    { type: "describe", asks: [["0", 1]] },
    { type: "fetch", items: [ITEM] },
  ];
  const openings = fc.oneof(
    spoilt(hello).map((text) => [text]),
    ...requests.map((request) => spoilt(request).map((text) => [JSON.stringify(HELLO), text])),
  );
  const property = fc.asyncProperty(openings, async (texts) => {
    const stream = await (await fake.dial(node.tcp)).newStream(SYNC);
    const events = new Arrivals();
    onMessages(stream, (reply) => events.push(reply));
    stream.addEventListener("close", () => events.push({ closed: true }));
    stream.send(Buffer.concat([...texts, '{"type":"root"}'].map((text) => encodeFrame(text))));
    await events.take(({ closed, fingerprint }) => closed || fingerprint);
    stream.abort(new Error("the run is over"));
  });
  await fuzz(t, property, { share: 0.4 });
  await isWhole(t, node);
});

t.test("a spoilt reply ends the round or the link", async (t) => {
  const node = await startNode(t, options);
  const fingerprint = "1".repeat(32);
  const reply = (type, valid, wrap = (value) => value) =>
    spoilt(valid).map((text) => ({ [type]: () => wrap(parseJson(text) ?? text) }));
  const replies = fc.oneof(
    reply("hello", HELLO),
    reply("root", { fingerprint, era: 0 }),
    reply("describe", { items: [ITEM] }, Array.of),
    reply("describe", { shared: "0", parts: { 1: fingerprint } }, Array.of),
  );
  const property = fc.asyncProperty(replies, (changed) =>
    withFake(node, { parcels: [{ record: signed }], replies: changed }, () => {}),
  );
  await fuzz(t, property, { share: 0.04 });
  await isWhole(t, node);
});

t.test("no changed record gets in by sync or gossip", async (t) => {
  const node = await startNode(t, options);
  const property = fc.asyncProperty(parcels, fc.boolean(), (lines, gossiped) =>
    withFake(
      node,
      { parcels: gossiped ? [] : lines.map((line) => parseJson(line) ?? line) },
      async (fake, unlessDropped) => {
        await unlessDropped(() => fake.requests.all.some(({ type }) => type === "root"));
        if (!gossiped) return;
        await fake.gossiping();
        await fake.publishText(lines.join("\n"));
      },
    ),
  );
  await fuzz(t, property, { share: 0.02 });
  await isWhole(t, node);
});
