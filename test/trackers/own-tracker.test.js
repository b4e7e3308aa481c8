import { once } from "node:events";
import { verifySignature } from "#src/signatures/verify.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { joinSwarm, nameSwarm, randomId, topicSwarm } from "#support/swarm.js";
import { readFileSync } from "node:fs";
import t from "tap";

const node = await startNode(t, {
  args: ["--server-name", "srv", "--public-url", "wss://db.example.org:8443/db"],
  config: { origins: ["https://app.example.org"], limits: { offersPerMinute: 20 } },
});
const tracker = `${node.url}/announce`;
const offer = (sdp) => ({ offer: { type: "offer", sdp }, offer_id: randomId() });
const signals = ({ messages }) => messages.all.filter(({ offer_id }) => offer_id);

t.test("a hybrid client is given the public address at once, signed", async (t) => {
  const client = await joinSwarm(t, tracker, nameSwarm("srv"));
  await client.announce({ numwant: 1 });
  const server = JSON.parse(signals(client)[0].offer.sdp);
  const { account } = await (await fetch(`${node.http}/info`)).json();
  t.has(server, { host: "db.example.org:8443/db", ssl: true, name: "srv", pubKey: account });
  t.ok(verifySignature(account, server.host, server.signature));
});

t.test("nobody else may offer under the node's name", async (t) => {
  const [client, other] = await Promise.all(
    [1, 2].map(() => joinSwarm(t, tracker, nameSwarm("srv"))),
  );
  await client.announce();
  await other.announce({ offers: [offer("{}"), offer("{}")] });
  await client.announce();
  t.notOk(signals(client).some(({ peer_id }) => peer_id === other.peerId));
});

t.test("peers of the topic get each other's offers in turn, and the answers", async (t) => {
  const [ann, bob, cat] = await Promise.all([1, 2, 3].map(() => joinSwarm(t, tracker)));
  await bob.announce();
  await cat.announce();
  t.has(await ann.announce({ offers: [offer("first")] }), { complete: 1, incomplete: 3 });
  await ann.announce({ offers: [offer("second")] });
  const first = await bob.messages.take((message) => message.offer);
  t.has(first, { peer_id: ann.peerId, info_hash: topicSwarm(), offer: { sdp: "first" } });
  t.has(await cat.messages.take((message) => message.offer), { offer: { sdp: "second" } });

  const answer = { type: "answer", sdp: "yes" };
  bob.send({ answer, offer_id: first.offer_id, to_peer_id: ann.peerId });
  t.has(await ann.messages.take((message) => message.answer), { peer_id: bob.peerId, answer });
  t.has(await cat.announce({ event: "stopped" }), { incomplete: 2 });
});

t.test("what it cannot serve gets a reason, and the socket stays", async (t) => {
  const peer = await joinSwarm(t, tracker);
  const reason = async (fields) => (await peer.announce(fields))["failure reason"];
  t.match(await reason({ info_hash: topicSwarm("other") }), "own topic and name only");
  t.match(await reason({ peer_id: 7 }), "peer_id must be");
  t.match(await reason({ action: null }), "send an announce");
  t.match(await reason({ answer: "x" }), "an answer needs");
  t.match(await reason({ padding: "x".repeat(70_000) }), "at most 64 KiB");
  t.equal(await reason({ offers: [null, 1, { offer: {} }] }), undefined);
});

t.test("origins and the rate of messages are checked", async (t) => {
  await t.rejects(joinSwarm(t, tracker, undefined, { origin: "https://other.example.org" }), /403/);
  const peer = await joinSwarm(t, tracker);
  for (let n = 0; n < 40; n++) peer.send();
  t.match(String((await once(peer.socket, "close"))[1]), "offersPerMinute");
});

t.test(
  "without a tracker or a WebRTC port, WebRTC is not loaded",
  { skip: process.platform !== "linux" },
  async (t) => {
    t.notMatch(readFileSync(`/proc/${node.child.pid}/maps`, "utf8"), "datachannel");
  },
);

t.test("a name without a usable address is an error at start", async (t) => {
  const start = ["start", "--host", "127.0.0.1", "--port", 0, "--p2p-port", 0];
  for (const [args, expected] of [
    [[], /--server-name needs .* --public-url/],
    [["--public-url", "ws://0.0.0.0:8080"], /--public-url must be a URL that clients can dial/],
    [["--public-url", "ws://db.example.org/db"], /without its path/],
  ]) {
    const result = await cli([...start, "--repo", tempDir(), "--server-name", "srv", ...args]);
    t.match(result, { code: 1, stderr: expected });
  }
});
