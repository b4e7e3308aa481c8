// The node at other people's trackers: a real one, and ones that misbehave.
import { once } from "node:events";
import { mock } from "node:test";
import { TrackerClient } from "#src/network/trackers/tracker-client.js";
import { trackerUrls } from "#src/stock/tracker-messages.js";
import { p256Author } from "#support/authors.js";
import { cli, freePort, startNode } from "#support/daemon.js";
import { answerOffer, connectRtc, joinSwarm, nameSwarm, randomId } from "#support/swarm.js";
import { Arrivals } from "#support/wait.js";
import { connect } from "#support/wire.js";
import Server from "bittorrent-tracker/server";
import t from "tap";
import { WebSocketServer } from "ws";

t.test("at bittorrent-tracker's server", async (t) => {
  const server = new Server({ udp: false, http: false, ws: true, stats: false });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  t.teardown(() => server.close());
  const tracker = `ws://127.0.0.1:${server.ws.address().port}`;
  const [early, hybrid] = [
    await joinSwarm(t, tracker),
    await joinSwarm(t, tracker, nameSwarm("s")),
  ];
  await Promise.all([early.announce(), hybrid.announce()]);

  const [port, dead] = [await freePort(), `ws://127.0.0.1:${await freePort()}`];
  const named = ["--server-name", "s", "--public-url", `ws://127.0.0.1:${port}`];
  const args = ["--tracker", tracker, "--tracker", dead, ...named];
  const node = await startNode(t, { port, args });

  const first = await answerOffer(t, early);
  await early.announce({ event: "stopped" });
  const second = await connectRtc(t, node, { tracker });
  t.equal(await second.result(p256Author().record("a", 1)), "Verified", "the node answers offers");
  await first.dial();
  t.has(await first.get("a"), { v: 1 }, "and makes its own");

  const place = JSON.parse((await hybrid.messages.take(({ offer }) => offer)).offer.sdp);
  const third = await connect(t, { url: `ws://${place.host}:${place.port}` });
  t.has(await third.get("a"), { v: 1 }, "a hybrid client is told where to dial");

  const { stdout } = await cli(["status", "--repo", node.repo]);
  t.match(stdout, `${tracker}: connected, 2 peers`);
  t.match(stdout, new RegExp(`${dead}: \\w+, connect ECONNREFUSED`));
  t.match(stdout, "3 connections");
});

/** A client of one swarm, and the tracker's end of its sockets. Time moves only by `tick`. */
async function scripted(t, { passive = false } = {}) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  const [sockets, heard] = [new Arrivals(), []];
  server.on("connection", (socket) => {
    socket.messages = new Arrivals();
    socket.on("message", (data) => socket.messages.push(JSON.parse(data)));
    socket.reply = (fields) =>
      socket.send(JSON.stringify({ info_hash: swarm.infoHash, ...fields }));
    // The client has read all that came before a ping when it sends the pong.
    socket.settled = () => (socket.ping(), once(socket, "pong"));
    sockets.push(socket);
  });
  const hear = (_caller, signal) => heard.push(signal);
  const swarm = { infoHash: randomId(), passive, offers: async () => [], hear };
  const client = new TrackerClient(
    { peerId: randomId(), swarms: [swarm], logProblem() {} },
    `ws://127.0.0.1:${server.address().port}`,
    { handshakeMs: 10_000, pingIntervalMs: 10_000_000 },
  );
  t.teardown(() => (client.close(), server.close()));
  const socket = await sockets.take();
  await socket.messages.take(({ event }) => event === "started");
  return { client, socket, sockets, swarm, heard };
}

t.test("at a tracker of the test's own", async (t) => {
  const tick = async (ms, socket) => {
    mock.timers.tick(ms);
    await socket?.settled();
    return socket?.messages.all.map(({ action }) => action);
  };
  t.beforeEach(() => mock.timers.enable({ apis: ["setTimeout", "setInterval"] }));
  t.afterEach(() => mock.timers.reset());

  await t.test("its interval is obeyed, and rubbish is passed over", async (t) => {
    const { client, socket, heard } = await scripted(t);
    for (const text of ["", "null", "[]", "{", '{"info_hash":{}}', '{"files":1}'])
      socket.send(text);
    socket.reply({ interval: 300, complete: "many", incomplete: 4 });
    socket.reply({ offer: { sdp: 1 }, offer_id: "x", peer_id: randomId() });
    socket.reply({ offer: { sdp: "" }, offer_id: "x", peer_id: "-TN0001-another-node" });
    await socket.settled();
    t.has(client.status, { state: "connected", peers: 3, problem: null });
    t.same(heard, []);
    t.same(await tick(299_000, socket), ["announce"]);
    t.same(await tick(1000, socket), ["announce", "announce"]);
  });

  await t.test("silence and refusals lead to ever later attempts", async (t) => {
    const { client, sockets } = await scripted(t);
    await tick(10_000);
    t.has(client.status, { state: "waiting", problem: "it answers no announce" });
    await tick(1000);
    const again = await sockets.take();
    await again.messages.take();
    again.reply({ "failure reason": "go away" });
    await once(again, "close");
    await tick(999);
    t.has(client.status, { state: "waiting", problem: "it says: go away" });
    await tick(1001);
    t.equal(client.status.state, "connecting");
  });

  for (const [reply, expected] of [
    [{}, ["announce", "scrape", "announce"]],
    [{ "min interval": 60 }, ["announce", "scrape"]],
  ]) {
    await t.test(`a hybrid client arrives, under ${JSON.stringify(reply)}`, async (t) => {
      const { socket, swarm } = await scripted(t, { passive: true });
      socket.reply({ interval: 120, incomplete: 1, ...reply });
      await socket.settled();
      await tick(4000, socket);
      const files = { [swarm.infoHash]: { incomplete: 2 } };
      socket.send(JSON.stringify({ files, flags: { min_request_interval: 600 } }));
      await socket.settled();
      t.same(await tick(9000, socket), expected);
    });
  }
});

t.test("default stands for stock's trackers", async (t) => {
  const urls = trackerUrls(["default", "wss://tracker.webtorrent.dev", "wss://t.example.org"]);
  t.equal(urls.length, 5);
  t.ok(urls.every((url) => url.startsWith("wss://")));
});
