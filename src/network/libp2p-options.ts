import "./polyfills.js";
import { noise } from "@chainsafe/libp2p-noise";
import type { ConnectionGater, PrivateKey } from "@libp2p/interface";
import { tcp, type TCPOptions } from "@libp2p/tcp";
import type { Multiaddr } from "@multiformats/multiaddr";
import type { Libp2pOptions } from "libp2p";
import type { Config } from "../config/schema.js";
import { VERSION } from "../package.js";
import { MAX_DELAY_MS } from "../util/time.js";
import { hostOf, nonPublic, tcpAddress } from "./addresses.js";
import type { Admission } from "./admission.js";
import { WebSocketConnection } from "./libp2p-websocket.js";
import { boundedYamux } from "./muxer.js";
import type { SharedPortListener } from "./shared-port-transport.js";

export interface Libp2pComponents {
  privateKey: PrivateKey;
  sharedPort: SharedPortListener;
  admission: Admission;
  gater: ConnectionGater;
}

/** Where the HTTP server is bound. */
export interface Bound {
  ip: string;
  port: number;
}

/** On `::`, take IPv4 too, as the HTTP port does. The option reaches `listen` but has no type. */
const BOTH_FAMILIES = { ipv6Only: false } as TCPOptions["listenOpts"];

const privacy = (address: Multiaddr): number => Number(nonPublic.has(hostOf(address)));

/** The transports and bounds of the libp2p node. The mesh adds its services. */
export function libp2pOptions(
  { privateKey, sharedPort, admission, gater }: Libp2pComponents,
  { p2pPort, announce, tlsCert, limits }: Config,
  { ip, port }: Bound,
): Omit<Libp2pOptions, "services"> {
  // Pings find dead peers. This only ends a socket that has closed with bytes that cannot leave.
  const idleMs = Math.min(MAX_DELAY_MS, Math.max(10 * 60_000, limits.pingIntervalMs * 4));
  return {
    start: false,
    privateKey,
    nodeInfo: { name: "tooldb-node", version: VERSION, userAgent: `tooldb-node/${VERSION}` },
    addresses: {
      listen: [tcpAddress(ip, p2pPort), `${tcpAddress(ip, port)}${tlsCert ? "/tls" : ""}/ws`],
      announce,
      // A peer takes only so many, and a host with containers has many private ones.
      announceFilter: (all) => all.toSorted((a, b) => privacy(a) - privacy(b)),
    },
    // Kademlia answers from this store, which would drop a linked peer's addresses after an hour.
    // The mesh itself forgets those who have left.
    peerStore: { maxAddressAge: Infinity, maxPeerAge: Infinity },
    transports: [
      tcp({
        backlog: 4096,
        listenOpts: BOTH_FAMILIES,
        inboundSocketInactivityTimeout: idleMs,
        outboundSocketInactivityTimeout: idleMs,
      }),
      sharedPort.transport,
    ],
    connectionEncrypters: [noise()],
    streamMuxers: [boundedYamux(limits)],
    // `Admission` counts for every door, and knows a proxy from a client. These must not bite first.
    connectionManager: {
      maxConnections: limits.connections + limits.meshPeers,
      maxIncomingPendingConnections: limits.connections,
      inboundConnectionThreshold: Infinity,
      inboundUpgradeTimeout: limits.handshakeMs,
      inboundStreamProtocolNegotiationTimeout: limits.handshakeMs,
    },
    connectionMonitor: { enabled: false },
    connectionGater: {
      ...gater,
      denyInboundConnection(connection) {
        // A WebSocket was counted when it was upgraded.
        if (connection instanceof WebSocketConnection) return false;
        const leave = admission.enter(hostOf(connection.remoteAddr));
        if (typeof leave === "string") return true;
        if (connection.status !== "open") leave();
        else connection.addEventListener("close", leave, { once: true });
        return false;
      },
    },
  };
}
