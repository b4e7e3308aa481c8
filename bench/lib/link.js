// The load generator's connections. It shares the machine, so while the clock runs it only counts.
import { once } from "node:events";
import { Sender, WebSocket } from "ws";
import { encodeFrame, FrameDecoder } from "#src/protocol/length-prefix.js";

const PATIENCE_MS = 300_000;

/** Rejects if `promise` takes so long that the server must have lost something. */
export function bounded(promise, what) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`gave up waiting for ${what}`)), PATIENCE_MS);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

class Link {
  onMessage = () => {};

  /** `prepare` encodes texts ahead of time, and returns a function that sends them. */
  constructor(prepare, close) {
    Object.assign(this, { prepare, close });
  }

  sendAll(texts) {
    this.prepare(texts)();
  }

  /** Sends every text without waiting, as stock clients do, and gathers `count` replies. */
  exchange(texts, count = texts.length, send = this.prepare(texts)) {
    const replies = [];
    const done = new Promise((resolve) => {
      this.onMessage = (data) => replies.push(data) === count && resolve(replies);
      if (count === 0) resolve(replies);
    });
    send();
    return bounded(done, "replies");
  }
}

export async function webSocketLink(bench, url) {
  const socket = new WebSocket(url, { skipUTF8Validation: true, perMessageDeflate: false });
  const [[{ socket: tcp }]] = await Promise.all([once(socket, "upgrade"), once(socket, "open")]);
  const prepare = (texts) => {
    const frame = (text) => Sender.frame(text, { fin: true, opcode: 1, mask: true });
    const bytes = Buffer.concat(texts.flatMap(frame));
    return () => tcp.write(bytes);
  };
  const link = new Link(prepare, () => socket.terminate());
  socket.on("message", (data) => link.onMessage(data)).on("error", () => {});
  bench.teardown(link.close);
  return link;
}

export async function webRtcLink(bench, node) {
  const { connectRtc } = await import("#support/swarm.js");
  const peer = await connectRtc(bench, node);
  const prepare = (texts) => () => texts.forEach((text) => peer.sendText(text));
  const link = new Link(prepare, () => (peer.close(), peer.member.socket.terminate()));
  peer.receive = (text) => link.onMessage(text);
  return link;
}

export async function libp2pLink(bench, address) {
  const { libp2pPeer } = await import("#support/libp2p.js");
  const { multiaddr } = await import("@multiformats/multiaddr");
  const peer = await libp2pPeer(bench);
  const stream = await peer.dialProtocol(multiaddr(address), "/tooldb/relay/1.0.0");
  const prepare = (texts) => {
    const frames = texts.map((text) => encodeFrame(text));
    return () => frames.forEach((frame) => stream.send(frame));
  };
  const link = new Link(prepare, () => stream.close());
  const decoder = new FrameDecoder(Infinity);
  stream.addEventListener("message", ({ data }) => {
    for (const text of decoder.push(data.subarray())) link.onMessage(text);
  });
  return link;
}
