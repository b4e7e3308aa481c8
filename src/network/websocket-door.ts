import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocket, WebSocketServer, type Server } from "ws";
import { messageBytes, MISSED_PINGS } from "../config/limits.js";
import type { Config } from "../config/schema.js";
import { CLOSE_CODES, type CloseReason } from "../protocol/messages.js";
import { within } from "../util/time.js";
import { AddressRanges, clientAddress, plainAddress } from "./addresses.js";
import type { Admission } from "./admission.js";
import { TOO_MUCH_UNREAD, type Connection } from "./connection.js";
import type { Connections } from "./connections.js";
import { rejectSocket } from "./http.js";
import { allowsOrigin } from "./origins.js";
import { WebSocketLink } from "./websocket-link.js";

export interface Visitor {
  address: string;
  /** Whether it came through a proxy that is not trusted, so that `address` is the proxy's. */
  proxied: boolean;
}

export interface WebSocketDoorComponents {
  connections: Connections;
  admission: Admission;
  /** Takes over a socket at `/announce`, and returns the reader of its messages. */
  acceptTracker(websocket: WebSocket, visitor: Visitor): (data: Buffer) => void;
  /** Takes over a socket on which libp2p has spoken. */
  acceptLibp2p(websocket: WebSocket, first: Buffer, address: string, port: number): void;
}

/** libp2p opens with the length of "/multistream/1.0.0\n". */
const LIBP2P_FIRST_BYTE = 0x13;

/** `ws` closes at the header of an oversized message, and says so only when it is too late to write. */
class ClientSocket extends WebSocket {
  onOversized: (() => void) | undefined;

  override close(code?: number, reason?: string | Buffer): void {
    if (code === CLOSE_CODES.TooLarge && reason === undefined) this.onOversized?.();
    super.close(code, reason);
  }
}

const PROXY_HEADERS = ["x-forwarded-for", "x-real-ip", "forwarded"];

interface Arrival extends Visitor {
  port: number;
  tracker: boolean;
}

interface Client {
  address: string;
  connection: Connection | undefined;
  /** Pings sent since the last sign of life. */
  unanswered: number;
}

/** The WebSockets of the HTTP port. The first message tells Tool Db's JSON from libp2p. */
export class WebSocketDoor {
  readonly #server: Server<typeof ClientSocket>;
  readonly #clients = new Map<WebSocket, Client>();
  readonly #proxies: AddressRanges;
  readonly #heartbeat: NodeJS.Timeout;

  constructor(
    private readonly components: WebSocketDoorComponents,
    private readonly config: Config,
  ) {
    this.#server = new WebSocketServer({
      WebSocket: ClientSocket,
      noServer: true,
      clientTracking: false,
      maxPayload: Math.max(messageBytes(config.limits), config.limits.oversizedBytes),
    });
    this.#proxies = new AddressRanges(config.trustedProxies);
    this.#heartbeat = setInterval(() => this.#ping(), config.limits.pingIntervalMs);
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (!allowsOrigin(this.config.origins, request.headers.origin)) {
      return rejectSocket(socket, 403, "this origin is not allowed");
    }
    const address = clientAddress(request, this.#proxies);
    const { admission, connections } = this.components;
    const leave = connections.admission.reached(address) ?? admission.enter(address);
    if (typeof leave === "string") {
      connections.logClose({ limit: leave, address }, "refused a connection");
      const status = leave === "connections" ? 503 : 429;
      return rejectSocket(socket, status, `TooMany: the limit "${leave}" is reached`);
    }
    if (socket.destroyed) return leave();
    socket.once("close", leave);
    const { remotePort: port = 0, remoteAddress = "" } = request.socket;
    const tracker = request.url?.split("?")[0] === "/announce";
    const proxied =
      PROXY_HEADERS.some((name) => name in request.headers) &&
      address === plainAddress(remoteAddress);
    this.#server.handleUpgrade(request, socket, head, (websocket) => {
      this.#accept(websocket, socket, { address, proxied, port, tracker });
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

  #accept(websocket: ClientSocket, socket: Duplex, arrival: Arrival): void {
    const { address, port } = arrival;
    const { connections } = this.components;
    const { limits } = this.config;
    const client: Client = { address, connection: undefined, unanswered: 0 };
    this.#clients.set(websocket, client);
    const refuse = (reason: CloseReason, message: string): void => {
      if (client.connection) return client.connection.close(reason, message);
      connections.logClose({ reason, address }, "closed a connection");
      websocket.close(CLOSE_CODES[reason], `${reason}: ${message}`);
    };
    // `ws` would hold what it has read until the client has answered the close.
    const cut = (reason: CloseReason, message: string): void => {
      refuse(reason, message);
      socket.destroy();
    };
    let silence: NodeJS.Timeout | undefined = setTimeout(() => {
      if (connections.protocol.quiet && !arrival.tracker) return;
      cut("HandshakeTimeout", `send a ping within ${limits.handshakeMs} ms`);
    }, limits.handshakeMs);
    const unfinished = connections.unread.join(() => cut("TooSlow", TOO_MUCH_UNREAD));
    const finished = (): void => connections.unread.set(unfinished, 0);

    websocket.onOversized = () => {
      refuse("TooLarge", `a message may have at most ${messageBytes(limits)} bytes`);
    };
    // After a bad frame `ws` sends the close code itself, and discards all that follows.
    websocket.on("error", () => {
      clearTimeout(silence);
      socket.off("data", count);
      client.connection?.ended();
    });
    websocket.on("close", () => {
      clearTimeout(silence);
      connections.unread.leave(unfinished);
      this.#clients.delete(websocket);
      client.connection?.ended();
    });
    const count = ({ length }: Buffer): void => {
      client.unanswered = 0;
      connections.unread.set(unfinished, unfinished.bytes + length);
    };
    socket.prependListener("data", count);
    socket.on("drain", () => {
      if (client.connection?.blocked) client.unanswered = 0;
      client.connection?.drained();
    });
    // An idle client sends nothing but control frames, of six bytes and a payload.
    const control = ({ length }: Buffer): void =>
      connections.unread.set(unfinished, Math.max(0, unfinished.bytes - length - 6));
    websocket.on("ping", control).on("pong", control).on("message", finished);
    websocket.once("message", (first: Buffer) => {
      clearTimeout(silence);
      silence = undefined;
      if (arrival.tracker) {
        const read = this.components.acceptTracker(websocket, arrival);
        websocket.on("message", read);
        return read(first);
      }
      if (first[0] === LIBP2P_FIRST_BYTE) {
        return this.components.acceptLibp2p(websocket, first, address, port);
      }
      const link = new WebSocketLink(websocket, socket);
      const connection = (client.connection = connections.open(link, address));
      websocket.on("message", (data: Buffer) => connection.receive(data));
      connection.receive(first);
    });
  }

  #ping(): void {
    for (const [websocket, client] of this.#clients) {
      if (client.connection?.holding) client.unanswered = 0;
      if (client.unanswered++ < MISSED_PINGS) {
        websocket.ping();
      } else {
        const { logClose } = this.components.connections;
        logClose({ reason: "NoPong", address: client.address }, "closed a connection");
        websocket.terminate();
      }
    }
  }
}
