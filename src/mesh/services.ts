// The stock libp2p services of a node, each with the bounds that an open server needs.
import "../network/polyfills.js";
import type { CircuitRelayService } from "@libp2p/circuit-relay-v2";
import type { GossipSub } from "@libp2p/gossipsub";
import { identify, type Identify } from "@libp2p/identify";
import {
  NotFoundError,
  type Libp2p,
  type PeerInfo,
  type Libp2pEvents,
  type TypedEventTarget,
} from "@libp2p/interface";
import { kadDHT, type KadDHT, type KadDHTComponents } from "@libp2p/kad-dht";
import { ping, type Ping } from "@libp2p/ping";
import type { Multiaddr } from "@multiformats/multiaddr";
import type { ServiceFactoryMap } from "libp2p";
import type { Config } from "../config/schema.js";
import { sha256 } from "../util/native.js";
import { circuitRelay } from "./circuit-relay.js";
import type { Gossip } from "./gossip.js";

export type Services = {
  identify: Identify;
  ping: Ping;
  pubsub: GossipSub;
  dht: KadDHT;
  circuits: CircuitRelayService;
  ownAddresses: void;
};

export type MeshNode = Libp2p<Services>;

/** Nodes of different topics have no mesh protocol in common. */
export function meshProtocol(topic: string, name: "sync" | "kad"): string {
  return `/tooldb/${sha256(topic).slice(0, 16)}/${name}/1.0.0`;
}

/** Kademlia's pings and those of a peer's connection monitor may overlap. */
const PING_STREAMS = 8;

/** Kademlia is here to find nodes. It would also keep any value or provider that it is sent. */
const NO_STORAGE = {
  put: (key: unknown) => key,
  get: () => Promise.reject(new NotFoundError()),
  has: () => false,
  delete() {},
  query: () => [],
  queryKeys: () => [],
  batch: () => ({ put() {}, delete() {}, commit() {} }),
};

interface AddressComponents {
  events: TypedEventTarget<Libp2pEvents>;
  addressManager: { confirmObservedAddr(address: Multiaddr, how: { type: "transport" }): void };
}

/** libp2p tells nobody of a public address that it listens on, until some service confirms it. */
function ownAddresses({ events, addressManager }: AddressComponents): void {
  events.addEventListener("transport:listening", ({ detail: listener }) => {
    for (const address of listener.getAddrs()) {
      addressManager.confirmObservedAddr(address, { type: "transport" });
    }
  });
}

/** `shareable` cuts a node's addresses down to those that may be told to others. */
export function meshServices(
  { topic, limits }: Config,
  gossip: Gossip,
  shareable: (node: PeerInfo) => PeerInfo,
): ServiceFactoryMap<Services> {
  const dht = kadDHT({
    protocol: meshProtocol(topic, "kad"),
    clientMode: false,
    peerInfoMapper: shareable,
    allowQueryWithZeroPeers: true,
  });
  return {
    ownAddresses,
    identify: identify(),
    ping: ping({ maxInboundStreams: PING_STREAMS, maxOutboundStreams: PING_STREAMS }),
    pubsub: gossip.service(),
    dht: (components: KadDHTComponents) =>
      dht(Object.create(components, { datastore: { value: NO_STORAGE } }) as KadDHTComponents),
    circuits: circuitRelay({
      hopTimeout: limits.handshakeMs,
      maxInboundHopStreams: limits.streams,
      maxOutboundStopStreams: limits.streams,
      reservations: {
        maxReservations: limits.reservations,
        reservationTtl: limits.reservationMs,
        defaultDurationLimit: limits.circuitMs,
        defaultDataLimit: BigInt(limits.circuitBytes),
      },
    }),
  };
}
