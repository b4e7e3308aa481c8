// The published `tool-db` client with `@tool-db/ecdsa-user`, both unmodified.
import { once } from "node:events";
import { createRequire } from "node:module";
import ToolDbNodeAdapter from "tooldb-node/adapter";
import { WebSocket, WebSocketServer } from "ws";
import { Arrivals } from "./wait.js";

const require = createRequire(import.meta.url);

/** All that `tool-db` exports, such as `ToolDb` and `MapCrdt`. */
export const stock = require("tool-db");
export const EcdsaUser = require("@tool-db/ecdsa-user").default;

class MemoryStorage extends stock.ToolDbStorageAdapter {
  #texts = new Map();

  async put(key, text) {
    this.#texts.set(key, text);
  }

  async get(key) {
    if (!this.#texts.has(key)) throw new Error(`${key} is not stored`);
    return this.#texts.get(key);
  }

  async query(prefix) {
    return [...this.#texts.keys()].filter((key) => key.startsWith(prefix));
  }
}

/** Sockets and no more, so that all behaviour is that of stock's base class. */
export class BareAdapter extends stock.ToolDbNetworkAdapter {
  #sockets = [];

  constructor(db) {
    super(db);
    db.once("init", () => db.options.peers.forEach((peer) => this.dial(peer)));
  }

  dial({ host = "127.0.0.1", port }) {
    const socket = new WebSocket(`ws://${host}:${port}`);
    socket.on("open", async () => socket.send(await this.craftPingMessage()));
    this.attach(socket);
  }

  attach(socket) {
    let clientId = null;
    const identify = (id) => {
      clientId = id;
      this.clientToSend[id] = (text) => socket.send(text);
      this.isClientConnected[id] = () => socket.readyState === WebSocket.OPEN;
    };
    socket.on("message", (data) => this.onClientMessage(String(data), clientId, identify));
    socket.on("error", () => {});
    this.#sockets.push(socket);
  }

  close() {
    for (const socket of this.#sockets) socket.terminate();
  }
}

let clients = 0;

/**
 * A stock `ToolDb` with an anonymous account, connected to a node or a list of them.
 * `db.messages` gathers all that arrives.
 */
export async function stockClient(t, nodes, options = {}) {
  const db = new stock.ToolDb({
    peers: [nodes].flat().map(({ port }) => ({ host: "127.0.0.1", port })),
    networkAdapter: ToolDbNodeAdapter,
    storageAdapter: MemoryStorage,
    userAdapter: EcdsaUser,
    storageName: `client-${++clients}`,
    ...options,
  });
  t.teardown(() => db.network.close());
  db.messages = new Arrivals();
  db.on("message", (message) => db.messages.push(message));
  await db.ready;
  await Promise.all(db.options.peers.map(() => db.messages.take(({ type }) => type === "pong")));
  return db;
}

/** A stock `ToolDb` in server mode that has dialled the nodes. Its clients connect to `db.port`. */
export async function stockServer(t, nodes, options = {}) {
  const db = await stockClient(t, nodes, { server: true, networkAdapter: BareAdapter, ...options });
  const listener = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  t.teardown(() => listener.close());
  listener.on("connection", (socket) => db.network.attach(socket));
  await once(listener, "listening");
  db.port = listener.address().port;
  return db;
}

/** Resolves with a node's answer to one of the client's writes. */
export async function acknowledged(db, write) {
  const { id } = await write;
  return db.messages.take((message) => message.type === "putAck" && message.id === id);
}

/** Subscribes, and gives the records that the client's own key listener hears. */
export async function watch(db, key) {
  const heard = new Arrivals();
  db.addKeyListener(key, (record) => heard.push(record));
  await db.subscribeData(key);
  // Any reply shows that the subscription before it has arrived.
  await db.doFunction("none", null, 30_000);
  return heard;
}
