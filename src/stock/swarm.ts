// A swarm is the peers that announce one info hash at a tracker.
import type { Signer } from "../record/sign.js";
import { nameHash, randomId, type Signal } from "./tracker-messages.js";

/** Another peer of a swarm. */
export interface Caller {
  readonly peerId: string;
  /** What its offers are counted under: its address, or the URL of someone else's tracker. */
  readonly source: string;
  /** Where it is. Someone else's tracker does not say. */
  readonly address?: string;
  send(signal: Signal): void;
}

/** The node's part in one swarm, at every tracker. */
export interface Swarm {
  readonly infoHash: string;
  /** Whether its clients make no offers, and so depend on ours. */
  readonly passive: boolean;
  /** The offers for an announce at a tracker that knows of so many other peers. */
  offers(peers: number): Promise<Signal[]>;
  /** A peer has announced at our own tracker. Returns whether the offer was used up. */
  welcome(caller: Caller, offer: Signal | undefined): boolean;
  hear(caller: Caller, signal: Signal): void;
}

/** A tracker hands each offer to one peer, so there is one for each, and some for latecomers. */
const SPARE_OFFERS = 10;
const MAX_OFFERS = 80;

/** Where stock's hybrid clients look for a named server. Its "offer" is the address to dial. */
export async function hybridSwarm(
  account: Signer,
  name: string,
  publicUrl: string,
): Promise<Swarm> {
  const url = new URL(publicUrl);
  const ssl = url.protocol === "wss:";
  // A client dials `wss://host` or `ws://host:port`.
  const host = ssl ? url.host + url.pathname.replace(/^\/$/, "") : url.hostname;
  const port = Number(url.port || (ssl ? 443 : 80));
  const signature = await account.sign(host);
  const sdp = JSON.stringify({ host, port, ssl, name, pubKey: account.address, signature });
  const offer = (): Signal => ({ type: "offer", sdp, offerId: randomId() });
  return {
    infoHash: nameHash(name),
    passive: true,
    offers: (peers) =>
      Promise.resolve(Array.from({ length: Math.min(peers + SPARE_OFFERS, MAX_OFFERS) }, offer)),
    welcome(caller) {
      caller.send(offer());
      return false;
    },
    hear() {},
  };
}
