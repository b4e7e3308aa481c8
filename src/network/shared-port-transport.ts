// libp2p over the WebSockets of our own HTTP server. The stock listener cannot share a port.
import {
  transportSymbol,
  TypedEventEmitter,
  type ComponentLogger,
  type Listener,
  type ListenerEvents,
  type Logger,
  type Transport,
  type Upgrader,
} from "@libp2p/interface";
import { AbstractMultiaddrConnection, getThinWaistAddresses, type SendResult } from "@libp2p/utils";
import { webSockets } from "@libp2p/websockets";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import { WebSockets, WebSocketsSecure } from "@multiformats/multiaddr-matcher";
import type { WebSocket } from "ws";
import { tcpAddress } from "./addresses.js";

type Chunks = Parameters<AbstractMultiaddrConnection["sendData"]>[0];

const HIGH_WATER_BYTES = 256 * 1024;

export class InboundWebSocket extends AbstractMultiaddrConnection {
  constructor(
    private readonly websocket: WebSocket,
    remoteAddr: Multiaddr,
    log: Logger,
  ) {
    super({ remoteAddr, log, direction: "inbound", maxMessageSize: HIGH_WATER_BYTES });
    websocket.on("message", (data: Buffer) => this.onData(data));
    websocket.once("close", () => this.onTransportClosed());
  }

  sendData(data: Chunks): SendResult {
    this.websocket.send(data.subarray(), () => {
      if (this.writableNeedsDrain && this.websocket.bufferedAmount < HIGH_WATER_BYTES) {
        this.safeDispatchEvent("drain");
      }
    });
    return {
      sentBytes: data.byteLength,
      canSendMore: this.websocket.bufferedAmount < HIGH_WATER_BYTES,
    };
  }

  sendClose(): Promise<void> {
    this.websocket.close();
    return Promise.resolve();
  }

  sendReset(): void {
    this.websocket.terminate();
  }

  sendPause(): void {
    this.websocket.pause();
  }

  sendResume(): void {
    this.websocket.resume();
  }
}

/** Binds nothing: it reports the HTTP server's addresses, and upgrades the sockets it is handed. */
export class SharedPortListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  #addresses: Multiaddr[] = [];
  #context: { upgrader: Upgrader; log: Logger } | undefined;

  constructor(private readonly handshakeMs: number) {
    super();
  }

  /** The stock transport for dialling, with this as its listener. */
  readonly transport = (components: { logger: ComponentLogger }): Transport => {
    const stock = webSockets()(components as Parameters<ReturnType<typeof webSockets>>[0]);
    const filter = (addresses: Multiaddr[]): Multiaddr[] =>
      addresses.filter(
        (address) => WebSockets.exactMatch(address) || WebSocketsSecure.exactMatch(address),
      );
    return {
      [transportSymbol]: true,
      [Symbol.toStringTag]: "tooldb-node/websockets",
      dial: (address, options) => stock.dial(address, options),
      dialFilter: filter,
      listenFilter: filter,
      createListener: ({ upgrader }) => {
        this.#context = { upgrader, log: components.logger.forComponent("tooldb:websocket") };
        return this;
      },
    };
  };

  accept(websocket: WebSocket, first: Buffer, address: string, port: number): void {
    if (this.#context === undefined || address === "") return websocket.terminate();
    const remote = multiaddr(`${tcpAddress(address, port)}/ws`);
    const connection = new InboundWebSocket(websocket, remote, this.#context.log);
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
