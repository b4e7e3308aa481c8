// libp2p keeps what it learns of a peer long after that peer has gone. A public node cannot.
import type { PeerId } from "@libp2p/interface";
import type { MeshNode } from "./services.js";

/** libp2p's own handlers of a disconnect still need the peer's entry. */
const DEPARTED_MS = 2000;
/** Time for Kademlia to dial a node that it has heard of. */
const HEARD_MS = 30_000;

export function forgetVisitors(libp2p: MeshNode, isKnown: (peerId: string) => boolean): void {
  const waiting = new Map<string, NodeJS.Timeout>();
  const forgetLater = (peerId: PeerId, ms: number): void => {
    const id = peerId.toString();
    const forget = (): void => {
      waiting.delete(id);
      if (libp2p.getConnections(peerId).length > 0 || peerId.equals(libp2p.peerId)) return;
      if (isKnown(id)) forgetLater(peerId, HEARD_MS);
      else libp2p.peerStore.delete(peerId).catch(() => {});
    };
    clearTimeout(waiting.get(id));
    waiting.set(id, setTimeout(forget, ms).unref());
  };

  libp2p.addEventListener("peer:discovery", ({ detail: { id } }) => {
    if (libp2p.getConnections(id).length === 0) forgetLater(id, HEARD_MS);
  });
  libp2p.addEventListener("peer:disconnect", ({ detail: peerId }) => {
    endReservation(libp2p, peerId);
    forgetLater(peerId, DEPARTED_MS);
  });
}

/** Left alone, a relay reservation holds its place until its time is up. */
export function endReservation({ services: { circuits } }: MeshNode, peerId: PeerId): void {
  circuits.reservations.get(peerId)?.signal.clear();
  circuits.reservations.delete(peerId);
}
