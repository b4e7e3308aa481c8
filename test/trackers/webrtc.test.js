import { createSocket } from "node:dgram";
import { once } from "node:events";
import { scrape, startWatched, answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { cli, freePort, startNode, tempDir, tempFile } from "#support/daemon.js";
import {
  answerOffer,
  call,
  connectRtc,
  joinSwarm,
  randomId,
  RtcPeer,
  topicSwarm,
} from "#support/swarm.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import TrackerClient from "bittorrent-tracker/client";
import t from "tap";
import { startNode as embedNode } from "tooldb-node";

const ann = p256Author();
const node = await startWatched(t, { args: ["--webrtc-port", 0] });
const tracker = `${node.url}/announce`;
const channels = async () => (await scrape(node))['tooldb_connections{transport="webrtc"}'];

t.test("a data channel is a connection like any other", async (t) => {
  const [peer, socket] = [await connectRtc(t, node), await connect(t, node)];
  await peer.subscribe("chat-");
  t.equal(await peer.result({ ...ann.record("a", 1), v: 2 }), "InvalidHashNonce");
  t.equal(await socket.result(ann.record("chat-1", "é")), "Verified");
  t.equal((await peer.pushed("chat-1")).v, "é");
  peer.channel.sendMessageBinary(Buffer.from(JSON.stringify({ type: "ping", id: "bytes" })));
  t.has(await peer.next(({ id }) => id === "bytes"), { type: "pong" });
  t.equal(await channels(), 1);

  peer.send({ type: "ping", peer: { topic: "other" } });
  t.has(await peer.next(({ type }) => type === "error"), { result: "WrongTopic" });
  await peer.ended();
  await until("the count to fall", async () => (await channels()) === 0);
});

t.test("a reply that is too large is refused, and the channel stays", async (t) => {
  const [peer, socket] = [await connectRtc(t, node), await connect(t, node)];
  await socket.put(ann.record("large", "é".repeat(140_000)));
  await socket.put(ann.record("fits", "x".repeat(260_000)));
  t.has(await peer.request({ type: "get", key: "large", id: 'a"b' }), {
    re: 'a"b',
    result: "TooLarge",
  });
  const reads = Array.from({ length: 40 }, () => peer.request({ type: "get", key: "fits" }));
  for (const { data } of await Promise.all(reads)) t.equal(data.v.length, 260_000);
});

t.test("a client whose offers are dead is sent one, and once connected no more", async (t) => {
  const member = await joinSwarm(t, tracker);
  await call(t, member);
  const peer = await answerOffer(t, member);
  await member.announce();
  await peer.dial();

  const other = await connectRtc(t, node);
  const offer = await new RtcPeer(t).offer();
  await member.announce({ offers: [offer] });
  t.has(await other.member.messages.take((message) => message.offer), offer);
});

t.test("an offer that is rubbish costs nothing", async (t) => {
  for (const sdp of ["", "v=0", "a=fingerprint:sha-256 zz\r\na=ice-ufrag:\r\na=mid:"]) {
    const member = await joinSwarm(t, tracker);
    await member.announce({ offers: [{ offer: { sdp }, offer_id: randomId() }] });
  }
  t.has((await connectRtc(t, node)).pong, { isServer: true });
});

t.test("bittorrent-tracker's client connects", async (t) => {
  const client = new TrackerClient({
    infoHash: Buffer.from(topicSwarm()),
    peerId: Buffer.from(randomId()),
    announce: tracker,
    port: 1,
    rtcConfig: { iceServers: [], bindAddress: "127.0.0.1" },
  });
  t.teardown(() => client.destroy());
  client.on("peer", (peer) => {
    t.teardown(() => peer.destroy());
    peer.on("error", () => {});
    peer.on("connect", () => peer.send(JSON.stringify({ type: "ping", id: "1" })));
    peer.on("data", (data) => client.emit("reply", JSON.parse(Buffer.from(data))));
  });
  client.start({ numwant: 1 });
  // Its handshake can fail as swarm.js says, and it would wait two minutes to try again.
  const again = setInterval(() => client.update({ numwant: 1 }), 5000);
  t.teardown(() => clearInterval(again));
  const [[update], [reply]] = await Promise.all([once(client, "update"), once(client, "reply")]);
  t.has(update, { complete: 1, interval: 120 });
  t.has(reply, { type: "pong" });
});

t.test("Chromium connects", needsChromium, async (t) => {
  const browser = await launchBrowser(t, ["--disable-features=WebRtcHideLocalIpsWithMdns"]);
  const page = await openPage(browser, `${node.http}/healthz`);
  await (await connect(t, node)).put(ann.record("huge", "x".repeat(300_000)));
  const requests = [
    { type: "ping", id: "1" },
    { type: "get", id: "2", key: "huge" },
    { type: "put", id: "3", data: ann.record("from-chromium", "x".repeat(200_000)) },
  ];
  const self = { action: "announce", info_hash: topicSwarm(), peer_id: randomId() };
  const replies = await page.evaluate(
    async ({ tracker, self, requests }) => {
      const next = (target, name) => new Promise((done) => target.addEventListener(name, done));
      const connection = new RTCPeerConnection();
      const channel = connection.createDataChannel("test");
      const socket = new WebSocket(tracker);
      await Promise.all([next(socket, "open"), connection.setLocalDescription()]);
      socket.onmessage = ({ data }) => {
        const { answer } = JSON.parse(data);
        if (answer) connection.setRemoteDescription(answer);
      };
      const offers = [{ offer: connection.localDescription, offer_id: self.peer_id }];
      socket.send(JSON.stringify({ ...self, offers }));
      await next(channel, "open");
      const replies = [];
      for (const request of requests) {
        channel.send(JSON.stringify(request));
        replies.push(JSON.parse((await next(channel, "message")).data));
      }
      return replies;
    },
    { tracker, self, requests },
  );
  t.has(replies, [{ type: "pong" }, { re: "2", result: "TooLarge" }, { result: "Verified" }]);
});

t.test("a node with tight limits, behind a proxy and a NAT", async (t) => {
  const limits = {
    offersPerMinute: 4,
    webrtcHandshakes: 3,
    webrtcUnreadBytes: 100_000,
    messagesPerSecond: 10,
  };
  const config = {
    webrtcPort: 0,
    webrtcAddresses: ["127.0.0.9"],
    trustedProxies: ["127.0.0.1"],
    limits,
  };
  const node = await startNode(t, { config });
  const from = (address) =>
    joinSwarm(t, `${node.url}/announce`, undefined, {
      headers: address && { "x-forwarded-for": address },
    });
  const { webrtcPort } = await answer(node, "status");

  await t.test("all peers get the one port, at the outside address too", async (t) => {
    for (const member of [await from(), await from()]) {
      const [, { answer }] = await call(t, member);
      const places = answer.sdp.match(/\S+ \d+(?= typ host)/g);
      t.same(places, [`127.0.0.1 ${webrtcPort}`, `127.0.0.9 ${webrtcPort}`]);
    }
  });

  await t.test("a loopback candidate is called only for an offer from there", async (t) => {
    const [stranger, local] = await Promise.all(
      ["203.0.113.1", undefined].map(async (address) => {
        const socket = createSocket("udp4").bind(0, "127.0.0.1");
        t.teardown(() => socket.close());
        await once(socket, "listening");
        const line = `a=candidate:1 1 udp 2122260223 127.0.0.1 ${socket.address().port} typ host\r\n`;
        socket.packets = 0;
        socket.on("message", () => socket.packets++);
        await call(t, await from(address), (sdp) => sdp + line);
        return socket;
      }),
    );
    await until("a repeated call", () => local.packets > 1);
    t.equal(stranger.packets, 0);
  });

  await t.test("one address gets only so many answers", async (t) => {
    for (let n = 0; n < 4; n++) await call(t, await from("203.0.113.2"));
    await (await from("203.0.113.2")).announce({ offers: [await new RtcPeer(t).offer()] });
    t.has(await node.logs.take(({ msg }) => msg === "ignored an offer"), { source: "203.0.113.2" });
  });

  await t.test("past the limit on handshakes, the oldest is dropped", async (t) => {
    const calls = [];
    while (calls.length < 4) calls.push(await call(t, await from()));
    for (const [peer, answer] of calls) peer.accept(answer);
    for (const [peer] of calls.slice(1)) await peer.greet();
    t.same(
      calls.map(([peer]) => peer.channel.isOpen()),
      [false, true, true, true],
    );
  });

  await t.test("the node's own offers make no room at a client's cost", async (t) => {
    const [peer, answer] = await call(t, await from());
    for (let n = 0; n < 2 * limits.webrtcHandshakes; n++) await (await from()).announce();
    peer.accept(answer);
    t.has((await peer.greet()).pong, { isServer: true });
  });

  await t.test("a flood is closed", async (t) => {
    const peer = await connectRtc(t, node);
    const flood = setInterval(() => {
      try {
        peer.send({ type: "ping", padding: "x".repeat(10_000) });
      } catch {
        // The channel has closed.
      }
    }, 10);
    t.teardown(() => clearInterval(flood));
    t.has(await peer.next(({ type }) => type === "error"), { result: "TooSlow" });
    await peer.ended();
  });

  await t.test("a port that is taken is named", async (t) => {
    const args = ["--host", "127.0.0.1", "--port", 0, "--p2p-port", 0, "--webrtc-port", webrtcPort];
    const { stderr } = await cli(["start", "--repo", tempDir(), ...args]);
    t.match(stderr, `Port ${webrtcPort} is already in use`);
  });

  await t.test("a stopping node says goodbye", async (t) => {
    const peer = await connectRtc(t, node);
    t.equal(await node.stop(), 0);
    t.has(await peer.next(({ type }) => type === "error"), { result: "ShuttingDown" });
  });
});

t.test("a data channel needs a place among the connections", async (t) => {
  const full = await startNode(t, { config: { webrtcPort: 0, limits: { connections: 1 } } });
  const [peer, answer] = await call(t, await joinSwarm(t, `${full.url}/announce`));
  peer.accept(answer);
  t.has(await peer.next(), { type: "error", result: "TooMany" });
});

t.test("a node inside a program holds its port until it is closed", async (t) => {
  const options = { webrtcPort: await freePort() };
  for (let round = 0; round < 2; round++) {
    const embedded = await embedNode(options);
    await t.rejects(embedNode(options), /already in use/);
    const peer = await connectRtc(t, embedded);
    await embedded.close();
    t.has(await peer.next(({ type }) => type === "error"), { result: "ShuttingDown" });
  }
});

t.test("without node-datachannel the node says what to install", async (t) => {
  const hide = tempFile(
    "hide.cjs",
    `const { dlopen } = process;
    process.dlopen = (...args) => {
      if (args[1].includes("datachannel")) throw new Error("not installed");
      return dlopen(...args);
    };`,
  );
  const options = { args: ["--webrtc-port", 0], nodeArgs: ["--require", hide] };
  await t.rejects(startNode(t, options), /npm install node-datachannel/);
});
