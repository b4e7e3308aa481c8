// "tooldb-node/adapter": a `networkAdapter` for the stock `tool-db` client.
import type { ToolDb, ToolDbMessage } from "tool-db";
import { websocketUrl } from "../client/websocket.js";
import { freshId } from "../client/wire.js";
import { callSafely } from "../hooks/call-safely.js";
import type { PongMessage, Reply } from "../protocol/messages.js";
import type { SignedRecord } from "../record/record.js";
import { Server, type ServerEvents } from "./server.js";
import { ToolDbNetworkAdapter } from "./stock.js";

/** Stock waits at most this long for a read, so an older one is not worth sending. */
const HOLD_MS = 2000;
const MAX_HELD = 1000;
/** Stock searches a list of every id it has seen for each message, and never shortens it. */
const REMEMBERED_IDS = 1000;

/** Connects a stock client to all its `peers`, and reconnects, resubscribes and queues writes. */
export default class ToolDbNodeAdapter extends ToolDbNetworkAdapter {
  readonly #servers: Server[];
  readonly #subscriptions = new Map<string, ToolDbMessage>();
  /** Requests made while no server was connected. */
  #held: { message: ToolDbMessage; at: number }[] = [];

  constructor(db: ToolDb) {
    super(db);
    const { peers, ssl, server } = db.options;
    if (server) {
      throw new TypeError("This adapter is for clients. In place of a server, run tooldb-node.");
    }
    const events: ServerEvents = {
      ping: () => this.craftPingMessage(),
      up: (from, pong) => this.#up(from, pong),
      message: (from, message) => this.#deliver(from, message),
      down: (from) => this.#down(from),
      refused: (record, refusal) => this.#refused(record, refusal),
    };
    this.#servers = peers.map((peer) => new Server(db, websocketUrl(peer, ssl), events));
    // A ping is signed by an account that exists only then.
    db.once("init", () => this.#servers.forEach((each) => void each.start()));

    // Stock's `close` leaves the network alone, and this one would reconnect for ever. 2.6.2 has none.
    const closeStores = (db as Partial<ToolDb>).close?.bind(db);
    db.close = () => this.close().then(closeStores);
  }

  /** Gives unanswered writes two seconds, and disconnects for good. `db.close()` calls it. */
  async close(): Promise<void> {
    await Promise.all(this.#servers.map((server) => server.close()));
    this.#list();
    this.tooldb.isConnected = false;
  }

  override isServer(clientId: string): boolean {
    return this.isConnected(clientId);
  }

  /** With `relayed`, stock is passing on what one server sent to the others. */
  override sendToAll(message: ToolDbMessage, relayed = false): void {
    const servers = this.#servers.filter(({ clientId }) => !message.to.includes(clientId));
    if (relayed) return this.#send(servers, message);
    if (message.type === "put" || message.type === "crdtPut") {
      return this.#write(servers, message.id, message.data as SignedRecord);
    }
    if (message.type === "subscribe") {
      this.#subscriptions.set(message.key, message);
    } else if (!this.#servers.some(({ connected }) => connected)) {
      if (this.#held.push({ message, at: performance.now() }) > MAX_HELD) this.#held.shift();
    }
    this.#send(servers, message);
  }

  override sendToClientId(clientId: string, message: ToolDbMessage): void {
    const servers = this.#servers.filter((server) => server.clientId === clientId);
    this.#send(servers, message);
  }

  #send(servers: Server[], message: ToolDbMessage): void {
    const connected = servers.filter((server) => server.connected);
    if (connected.length === 0) return;
    const to = [...new Set([...message.to, this.getClientAddress()])];
    const text = JSON.stringify({ ...message, to });
    for (const { link } of connected) link.send(text);
  }

  #write(servers: Server[], id: string, data: SignedRecord): void {
    // The value is the app's own object, which may change while the write waits.
    const record = JSON.parse(JSON.stringify(data)) as SignedRecord;
    const taken = servers.filter(({ outbox }) => outbox.add({ id, record }));
    if (taken.length > 0 || servers.length === 0) return;
    this.#refused(record, { result: "OutboxFull", message: "too many writes wait for a node" });
  }

  /** Apps read stock's tables to show their peers. */
  #list(): void {
    for (const table of [this.clientToSend, this.isClientConnected]) {
      for (const clientId of Object.keys(table)) delete table[clientId];
    }
    for (const server of this.#servers.filter(({ connected }) => connected)) {
      this.clientToSend[server.clientId] = (text) => server.link.send(text);
      this.isClientConnected[server.clientId] = () => server.connected;
    }
  }

  #up(server: Server, pong: PongMessage): void {
    this.#list();
    // Stock drops a reply whose id it has seen.
    for (const message of this.#subscriptions.values()) {
      this.#send([server], { ...message, id: freshId() });
    }
    for (const { message, at } of this.#held.splice(0)) {
      if (performance.now() - at <= HOLD_MS) this.#send([server], message);
    }
    this.#safely(() => this.tooldb.onPeerConnect(server.clientId));
    this.#deliver(server, pong);
  }

  #down({ clientId }: Server): void {
    const db = this.tooldb;
    this.#list();
    this.#safely(() => db.onPeerDisconnect(clientId));
    if (this.#servers.some(({ connected }) => connected)) return;
    db.isConnected = false;
    this.#safely(() => db.onDisconnect());
  }

  #deliver({ clientId }: Server, message: Reply): void {
    const db = this.tooldb;
    this.#safely(() => {
      db.clientOnMessage(message as ToolDbMessage, clientId);
      const seen = db.processedIds[message.type] ?? [];
      if (seen.length > 2 * REMEMBERED_IDS) seen.splice(0, REMEMBERED_IDS);
    });
  }

  #refused(record: SignedRecord, { result, message }: { result: string; message: string }): void {
    this.tooldb.logger("refused:", record.k, result, message);
    this.#safely(() => this.tooldb.emit("refused", { record, result, message }));
  }

  /** What the app's handlers throw must not cost the connection. */
  #safely(action: () => unknown): void {
    callSafely(action, (error) => this.tooldb.logger(error));
  }
}
