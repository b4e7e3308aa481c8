// libp2p over the WebSockets of our own HTTP server. The stock listener cannot share a port.
import {
  TypedEventEmitter,
  type ComponentLogger,
  type Listener,
  type ListenerEvents,
  type Logger,
  type Transport,
  type Upgrader,
} from "@libp2p/interface";
import { getThinWaistAddresses } from "@libp2p/utils";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import { WebSocketsSecure } from "@multiformats/multiaddr-matcher";
import type { WebSocket } from "ws";
import { tcpAddress } from "./addresses.js";
import { dialWebSockets, isWebSocket, WebSocketConnection } from "./libp2p-websocket.js";

/** Binds nothing: it reports the HTTP server's addresses, and upgrades the sockets it is handed. */
export class SharedPortListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  #addresses: Multiaddr[] = [];
  #context: { upgrader: Upgrader; log: Logger } | undefined;

  constructor(private readonly handshakeMs: number) {
    super();
  }

  /** The transport that dials WebSockets, with this as its listener. */
  readonly transport = (components: { logger: ComponentLogger }): Transport => {
    return {
      ...dialWebSockets(components),
      listenFilter: (addresses) => addresses.filter(isWebSocket),
      createListener: ({ upgrader }) => {
        this.#context = { upgrader, log: components.logger.forComponent("tooldb:websocket") };
        return this;
      },
    };
  };

  accept(websocket: WebSocket, first: Buffer, address: string, port: number): void {
    if (this.#context === undefined || address === "") return websocket.terminate();
    const remoteAddr = multiaddr(`${tcpAddress(address, port)}/ws`);
    const { log } = this.#context;
    const connection = new WebSocketConnection(websocket, {
      remoteAddr,
      direction: "inbound",
      log,
    });
    connection.onData(first);
    this.#context.upgrader
      .upgradeInbound(connection, { signal: AbortSignal.timeout(this.handshakeMs) })
      .catch((error: Error) => connection.abort(error));
  }

  listen(address: Multiaddr): Promise<void> {
    const suffix = WebSocketsSecure.exactMatch(address) ? "/tls/ws" : "/ws";
    const socket = multiaddr(address.getComponents().slice(0, 2));
    this.#addresses = getThinWaistAddresses(socket).map((each) => each.encapsulate(suffix));
    this.safeDispatchEvent("listening");
    return Promise.resolve();
  }

  getAddrs(): Multiaddr[] {
    return this.#addresses;
  }

  updateAnnounceAddrs(): void {}

  close(): Promise<void> {
    this.#context = undefined;
    this.safeDispatchEvent("close");
    return Promise.resolve();
  }
}
