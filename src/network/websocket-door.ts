import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer, type WebSocket } from "ws";
import { messageBytes } from "../config/limits.js";
import type { Config } from "../config/schema.js";
import { within } from "../util/time.js";
import { AddressRanges, clientAddress } from "./addresses.js";
import type { Admission } from "./admission.js";
import type { Connection } from "./connection.js";
import type { Connections } from "./connections.js";
import { allowsOrigin, rejectSocket } from "./http.js";
import { WebSocketLink } from "./websocket-link.js";

export interface WebSocketDoorComponents {
  connections: Connections;
  admission: Admission;
  /** Takes over a socket on which libp2p has spoken. */
  acceptLibp2p(websocket: WebSocket, first: Buffer, address: string, port: number): void;
}

/** libp2p opens with the length of "/multistream/1.0.0\n". */
const LIBP2P_FIRST_BYTE = 0x13;
const MISSED_PINGS = 2;

interface Client {
  connection: Connection | undefined;
  /** Pings sent since the last sign of life. */
  unanswered: number;
}

/** The WebSockets of the HTTP port. The first message tells Tool Db's JSON from libp2p. */
export class WebSocketDoor {
  readonly #server: WebSocketServer;
  readonly #clients = new Map<WebSocket, Client>();
  readonly #proxies: AddressRanges;
  readonly #heartbeat: NodeJS.Timeout;

  constructor(
    private readonly components: WebSocketDoorComponents,
    private readonly config: Config,
  ) {
    const maxPayload = messageBytes(config.limits);
    this.#server = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
    this.#proxies = new AddressRanges(config.trustedProxies);
    this.#heartbeat = setInterval(() => this.#ping(), config.limits.pingIntervalMs);
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (!allowsOrigin(this.config.origins, request.headers.origin)) {
      return rejectSocket(socket, 403, "this origin is not allowed");
    }
    const address = clientAddress(request, this.#proxies);
    const leave = this.components.admission.enter(address);
    if (typeof leave === "string") {
      const status = leave === "connections" ? 503 : 429;
      return rejectSocket(socket, status, `TooMany: the limit "${leave}" is reached`);
    }
    socket.once("close", leave);
    const port = request.socket.remotePort ?? 0;
    this.#server.handleUpgrade(request, socket, head, (websocket) => {
      this.#accept(websocket, socket, address, port);
    });
  }

  /** Gives the closing handshakes `ms` to finish, and then cuts what is left. */
  async close(ms: number): Promise<void> {
    clearInterval(this.#heartbeat);
    const closed = [...this.#clients.keys()].map((websocket) => {
      websocket.close(1001);
      return new Promise((resolve) => websocket.once("close", resolve));
    });
    await within(ms, "closing", Promise.all(closed)).catch(() => {});
    for (const websocket of this.#clients.keys()) websocket.terminate();
  }

  #accept(websocket: WebSocket, socket: Duplex, address: string, port: number): void {
    const client: Client = { connection: undefined, unanswered: 0 };
    this.#clients.set(websocket, client);
    const alive = (): void => void (client.unanswered = 0);
    let silence: NodeJS.Timeout | undefined = setTimeout(() => {
      websocket.close(1008, "HandshakeTimeout");
      socket.end(() => socket.destroy());
    }, this.config.limits.handshakeMs);

    // After a bad or oversized frame, `ws` sends the close code itself.
    websocket.on("error", () => client.connection?.ended());
    websocket.on("close", () => {
      clearTimeout(silence);
      this.#clients.delete(websocket);
      client.connection?.ended();
    });
    socket.on("data", alive);
    socket.on("drain", () => {
      if (client.connection?.blocked) alive();
      client.connection?.drained();
    });
    websocket.once("message", (first: Buffer) => {
      clearTimeout(silence);
      silence = undefined;
      if (first[0] === LIBP2P_FIRST_BYTE) {
        return this.components.acceptLibp2p(websocket, first, address, port);
      }
      const link = new WebSocketLink(websocket, socket);
      const connection = (client.connection = this.components.connections.open(link, address));
      websocket.on("message", (data: Buffer) => connection.receive(data.toString()));
      connection.receive(first.toString());
    });
  }

  /** Counts pings, not time, so that a suspended process does not blame its clients. */
  #ping(): void {
    for (const [websocket, client] of this.#clients) {
      if (client.connection?.holding) client.unanswered = 0;
      if (client.unanswered++ >= MISSED_PINGS) websocket.terminate();
      else websocket.ping();
    }
  }
}
