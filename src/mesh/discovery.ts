import { randomBytes } from "node:crypto";
import type { Libp2p } from "@libp2p/interface";
import type { KadDHT } from "@libp2p/kad-dht";
import { backoff } from "../util/time.js";
import type { AddressBook } from "./address-book.js";
import type { Dialer } from "./dialer.js";

export interface DiscoveryComponents {
  libp2p: Libp2p<{ dht: KadDHT }>;
  book: AddressBook;
  dialer: Dialer;
}

const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 5 * 60_000;
const LOOKUP_MS = 10_000;
/** An honest answer names at most Kademlia's k nodes. */
const NODES_PER_ANSWER = 20;

/** Asks Kademlia for the topic's nodes: soon after a peer joins, then ever more rarely. */
export class Discovery {
  #timer: NodeJS.Timeout | undefined;
  #lookups = 0;
  #looking = false;
  #stopped = false;

  constructor(private readonly components: DiscoveryComponents) {}

  hurry(): void {
    const waitingLong = this.#timer === undefined || this.#lookups > 0;
    this.#lookups = 0;
    if (waitingLong && !this.#looking) this.#schedule();
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    const ms = backoff(this.#lookups, FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
    this.#timer = setTimeout(() => {
      this.#looking = true;
      // A lookup that fails or runs out of time has still taught what it could.
      void this.#lookUp()
        .catch(() => {})
        .then(() => {
          this.#looking = false;
          this.#schedule();
        });
    }, ms);
  }

  async #lookUp(): Promise<void> {
    const { libp2p, book, dialer } = this.components;
    // In turn its own neighbours, and somewhere at random, so that a large mesh stays in one piece.
    const key = this.#lookups++ % 2 === 0 ? libp2p.peerId.toMultihash().bytes : randomBytes(32);
    const signal = AbortSignal.timeout(LOOKUP_MS);
    for await (const event of libp2p.services.dht.getClosestPeers(key, { signal })) {
      if (event.name !== "PEER_RESPONSE") continue;
      const [teller] = libp2p.getConnections(event.from);
      if (teller === undefined) continue;
      for (const { id, multiaddrs } of event.closer.slice(0, NODES_PER_ANSWER)) {
        if (id.equals(libp2p.peerId)) continue;
        book.heard(id.toString(), multiaddrs.map(String), teller.remoteAddr);
        dialer.seek(id.toString());
      }
    }
  }
}
