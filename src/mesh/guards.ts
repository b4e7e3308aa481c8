// Holds libp2p and its services to the gate: they would dial and serve anyone.
import type { ConnectionGater, StreamMiddleware } from "@libp2p/interface";
import type { Multiaddr } from "@multiformats/multiaddr";
import { hostOf, nonPublic, plainAddress } from "../network/addresses.js";
import { resolveHost } from "./address-book.js";
import type { Gate } from "./gate.js";
import type { MeshNode } from "./services.js";

export interface DialRules {
  /** Whether this address may lead into a private network. */
  mayBePrivate(address: Multiaddr): boolean;
  hasRoomFor(address: Multiaddr): boolean;
}

const REOPEN_MS = 1000;

export function connectionGater(gate: Gate, rules: DialRules): ConnectionGater {
  return {
    denyDialPeer: (peerId) => gate.denies(peerId.toString(), ""),
    async denyDialMultiaddr(address) {
      if (gate.denies("", hostOf(address)) || !rules.hasRoomFor(address)) return true;
      if (rules.mayBePrivate(address)) return false;
      const hosts = await resolveHost(address);
      return hosts.length === 0 || hosts.some((host) => nonPublic.has(plainAddress(host)));
    },
    denyInboundEncryptedConnection: (remotePeer, { remoteAddr }) =>
      gate.refuses({ remotePeer, remoteAddr }),
    denyOutboundEncryptedConnection: (remotePeer, { remoteAddr }) =>
      gate.refuses({ remotePeer, remoteAddr }),
  };
}

/** Keeps a mesh protocol from those whom the gate does not admit. */
export function admittedOnly(gate: Gate): StreamMiddleware {
  return (stream, connection, next) => {
    if (!gate.admits(connection)) throw new Error("not a node of this mesh");
    next(stream, connection);
  };
}

/** Gossip is for peers alone, and a peer always has a stream for it. */
export function tendGossipStreams(
  libp2p: MeshNode,
  isPeer: (peerId: string) => boolean,
  handshakeMs: number,
): StreamMiddleware {
  return (stream, connection, next) => {
    const { remotePeer } = connection;
    const stranger = setTimeout(() => {
      if (!isPeer(remotePeer.toString())) stream.abort(new Error("not a node of this mesh"));
    }, handshakeMs).unref();

    // GossipSub gives up a stream whose buffer overflowed, and opens one only after an identify.
    const reopen = (): void => {
      const link = libp2p.getConnections(remotePeer).findLast(({ status }) => status === "open");
      if (!link || !isPeer(remotePeer.toString())) return;
      libp2p.services.identify.identify(link).catch(() => setTimeout(reopen, REOPEN_MS).unref());
    };
    stream.addEventListener("close", () => {
      clearTimeout(stranger);
      if (stream.direction === "outbound") setTimeout(reopen, REOPEN_MS).unref();
    });
    next(stream, connection);
  };
}
