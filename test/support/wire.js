// A client that speaks the wire protocol by hand, over any of the three transports.
import { once } from "node:events";
import { encodeFrame, FrameDecoder } from "#src/protocol/length-prefix.js";
import { WebSocket } from "ws";
import { Arrivals } from "./wait.js";

export const TRANSPORTS = ["websocket", "libp2p-tcp", "libp2p-websocket"];

let lastId = 0;

export class Wire {
  messages = new Arrivals();

  /** Sends a message, with an id of its own unless it has one, and returns the id. */
  send(message) {
    const id = message.id ?? `m${++lastId}`;
    this.sendText(JSON.stringify({ to: [], ...message, id }));
    return id;
  }

  next(matches, ms) {
    return this.messages.take(matches, ms);
  }

  request(message) {
    const id = this.send(message);
    return this.next((reply) => reply.id === id || reply.re === id);
  }

  /** Resolves with the `putAck`. */
  put(data) {
    return this.request({ type: data?.c ? "crdtPut" : "put", data });
  }

  async result(data) {
    return (await this.put(data)).result;
  }

  /** The record that a stock client gets, or null where it meets silence. */
  async get(key, type = "get") {
    const id = this.send({ type, key });
    await this.request({ type: "query", key, limit: 1 });
    return this.messages.all.findLast((reply) => reply.id === id)?.data ?? null;
  }

  async keys(key = "") {
    const keys = [];
    for (let more = true; more;) {
      const page = await this.request({ type: "query", key, after: keys.at(-1) });
      keys.push(...page.keys);
      more = page.more;
    }
    return keys;
  }

  /** Resolves once the node has the subscription. */
  async subscribe(key) {
    this.send({ type: "subscribe", key });
    await this.request({ type: "query", key, limit: 1 });
  }

  /** The next record that is pushed for `key`. */
  async pushed(key, ms) {
    return (await this.next(({ type, data }) => type === "put" && data.k === key, ms)).data;
  }
}

/** Connects and pings, unless `ping` is false. An object is added to the ping. */
export async function connect(t, node, { transport = "websocket", ping = {}, ...options } = {}) {
  const wire = new Wire();
  if (transport === "websocket") await overWebSocket(t, wire, node.url, options);
  else await overLibp2p(t, wire, transport === "libp2p-tcp" ? node.tcp : node.ws, options);
  if (ping) wire.pong = await wire.request({ type: "ping", ...ping });
  return wire;
}

async function overWebSocket(t, wire, url, options) {
  const socket = (wire.socket = new WebSocket(url, options));
  t.teardown(() => socket.terminate());
  socket.on("message", (data) => wire.messages.push(JSON.parse(data)));
  wire.sendText = (text) => socket.send(text);
  wire.closed = new Promise((resolve) => {
    socket.on("close", (code, reason) => resolve({ code, reason: String(reason) }));
  });
  await once(socket, "open");
  socket.on("error", () => {});
}

async function overLibp2p(t, wire, address, { peer }) {
  const { libp2pPeer } = await import("./libp2p.js");
  const { multiaddr } = await import("@multiformats/multiaddr");
  wire.peer = peer ?? (await libp2pPeer(t));
  const stream = await wire.peer.dialProtocol(multiaddr(address), "/tooldb/relay/1.0.0");
  const decoder = new FrameDecoder(Infinity);
  stream.addEventListener("message", ({ data }) => {
    for (const text of decoder.push(data.subarray())) wire.messages.push(JSON.parse(text));
  });
  wire.stream = stream;
  wire.sendText = (text) => stream.send(encodeFrame(text));
  wire.closed = new Promise((resolve) => {
    stream.addEventListener("remoteCloseWrite", () => resolve({}));
    stream.addEventListener("close", () => resolve({}));
  });
}
