// libp2p over the sockets of `ws`. The stock transport needs a global WebSocket, which Node 20
// lacks. It also takes frames of any size, cannot hold a sender back, and dials no path.
import { once } from "node:events";
import { isIPv6 } from "node:net";
import {
  transportSymbol,
  type ComponentLogger,
  type Logger,
  type MessageStreamDirection,
  type Transport,
} from "@libp2p/interface";
import { AbstractMultiaddrConnection, type SendResult } from "@libp2p/utils";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import { WebSockets, WebSocketsSecure } from "@multiformats/multiaddr-matcher";
import { WebSocket } from "ws";
import { hostOf } from "./addresses.js";

type Chunks = Parameters<AbstractMultiaddrConnection["sendData"]>[0];

const HIGH_WATER_BYTES = 256 * 1024;
/** A frame of libp2p's is at most a few Noise messages. */
const MAX_PAYLOAD = 1024 * 1024;

export class WebSocketConnection extends AbstractMultiaddrConnection {
  constructor(
    private readonly websocket: WebSocket,
    init: { remoteAddr: Multiaddr; direction: MessageStreamDirection; log: Logger },
  ) {
    super({ ...init, maxMessageSize: HIGH_WATER_BYTES });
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

/** Whether it is a `/ws`, `/wss` or `/tls/ws` address, with or without an `/http-path`. */
export function isWebSocket(address: Multiaddr): boolean {
  const plain = multiaddr(address.getComponents().filter(({ name }) => name !== "http-path"));
  return WebSockets.exactMatch(plain) || WebSocketsSecure.exactMatch(plain);
}

/** A transport that dials, and listens nowhere. */
export function dialWebSockets({ logger }: { logger: ComponentLogger }): Transport {
  return {
    [transportSymbol]: true,
    [Symbol.toStringTag]: "tooldb-node/websockets",
    dialFilter: (addresses) => addresses.filter(isWebSocket),
    listenFilter: () => [],
    createListener() {
      throw new Error("this transport only dials");
    },
    async dial(remoteAddr, options) {
      // Without a listener, one bad frame would end the process.
      const websocket = openSocket(remoteAddr).on("error", () => {});
      const log = logger.forComponent("tooldb:websocket");
      const connection = new WebSocketConnection(websocket, {
        remoteAddr,
        direction: "outbound",
        log,
      });
      try {
        await once(websocket, "open", { signal: options.signal });
        return await options.upgrader.upgradeOutbound(connection, options);
      } catch (error) {
        websocket.terminate();
        throw error;
      }
    },
  };
}

function openSocket(address: Multiaddr): WebSocket {
  const parts = new Map(address.getComponents().map(({ name, value }) => [name, value]));
  const host = hostOf(address);
  const scheme = parts.has("tls") || parts.has("wss") ? "wss" : "ws";
  const url = new URL(`${scheme}://${isIPv6(host) ? `[${host}]` : host}`);
  url.port = parts.get("tcp") ?? "";
  url.pathname = parts.get("http-path") ?? "";
  // The name is for TLS and HTTP. The socket still goes to the host, which the gate has checked.
  const servername = parts.get("sni");
  const named = servername && {
    servername,
    headers: { host: url.host.replace(url.hostname, servername) },
  };
  return new WebSocket(url, { ...named, maxPayload: MAX_PAYLOAD, perMessageDeflate: false });
}
