import { setMaxListeners } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type { Connection, Libp2p } from "@libp2p/interface";
import { peerIdFromString } from "@libp2p/peer-id";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import type { Logger } from "pino";
import { messageOf } from "../util/errors.js";
import { backoff } from "../util/time.js";
import { withoutPeerId, type AddressBook } from "./address-book.js";
import type { MeshTroubles } from "./troubles.js";

export interface DialerComponents {
  libp2p: Libp2p;
  book: AddressBook;
  log: Logger;
  troubles: MeshTroubles;
  isPeer(peerId: string): boolean;
}

interface Target {
  /** Unknown for an address without one, until it has answered. */
  peerId: string | undefined;
  /** Whether its present link has made it a peer. Only then does the back-off start afresh. */
  joined: boolean;
  /** The operator wants no more of it. */
  dropped?: boolean;
  longestPauseMs: number;
  dial(): Promise<Connection>;
  /** Told of each failure in a row. Returns whether to go on. */
  failed(attempt: number, error: unknown): boolean;
}

const FIRST_PAUSE_MS = 250;
const CONFIGURED_PAUSE_MS = 10_000;
const KNOWN_PAUSE_MS = 60_000;
/** A link that ends sooner than this counts as a failure. */
const STEADY_MS = 1000;
const DIAL_MS = 15_000;
const HEARSAY_ATTEMPTS = 3;
/** A node that has been away for this long is forgotten, once it has had its tries. */
const AWAY_MS = 7 * 24 * 3600_000;
const AWAY_ATTEMPTS = 10;

/** Keeps up links to the configured addresses, without end, and to the nodes in the book. */
export class Dialer {
  /** By their addresses. */
  readonly #configured = new Map<string, Target>();
  readonly #known = new Map<string, Target>();
  /** The addresses that the operator gave, which may be private. */
  readonly #given = new Set<string>();
  readonly #stopped = new AbortController();

  constructor(private readonly components: DialerComponents) {
    setMaxListeners(0, this.#stopped.signal);
  }

  isConfigured(peerId: string): boolean {
    return [...this.#configured.values()].some((target) => target.peerId === peerId);
  }

  wasGiven(address: Multiaddr): boolean {
    return this.#given.has(withoutPeerId(address));
  }

  /** Dials once, on the operator's word. With `/p2p/ID` in the address, libp2p enforces the id. */
  dial(address: Multiaddr): Promise<Connection> {
    this.#given.add(withoutPeerId(address));
    return this.#dial([address]);
  }

  keep(address: Multiaddr): void {
    const { log, troubles } = this.components;
    if (this.#configured.has(address.toString())) return;
    const target: Target = {
      peerId: address.getComponents().findLast(({ name }) => name === "p2p")?.value,
      joined: false,
      longestPauseMs: CONFIGURED_PAUSE_MS,
      dial: () => this.dial(address),
      failed(_attempt, error) {
        const fields = { address: address.toString(), cause: messageOf(error) };
        const itself = /dial self/.test(fields.cause);
        if (itself) log.info(fields, "a bootstrap address is this node's own");
        else troubles.unreachable(fields.address, fields.cause);
        return !itself;
      },
    };
    this.#configured.set(address.toString(), target);
    void this.#keepUp(target);
  }

  /** Keeps up a link to a node in the book, for as long as it stays there. */
  seek(peerId: string): void {
    const { book } = this.components;
    if (this.#known.has(peerId) || book.addresses(peerId).length === 0) return;
    const target: Target = {
      peerId,
      joined: false,
      longestPauseMs: KNOWN_PAUSE_MS,
      dial: () => this.#dial(book.addresses(peerId).map((at) => multiaddr(`${at}/p2p/${peerId}`))),
      failed(attempt) {
        const seen = book.seen(peerId);
        if (seen === undefined || book.addresses(peerId).length === 0) return false;
        const attempts = seen === 0 ? HEARSAY_ATTEMPTS : AWAY_ATTEMPTS;
        if (attempt + 1 < attempts || Date.now() - seen < AWAY_MS) return true;
        book.forget(peerId);
        return false;
      },
    };
    this.#known.set(peerId, target);
    void this.#keepUp(target).then(() => target.dropped || this.#known.delete(peerId));
  }

  joined(peerId: string): void {
    this.seek(peerId);
    for (const [address, target] of this.#targets()) {
      if (target.peerId !== peerId) continue;
      target.joined = true;
      if (this.#configured.has(address)) this.components.troubles.reached(address);
    }
  }

  /** Stops dialling a peer id or a bootstrap address. Returns the ids and addresses that it drops. */
  drop(subject: string): string[] {
    const dropped = this.#targets().filter(([name, { peerId }]) =>
      [name, peerId].includes(subject),
    );
    return dropped.flatMap(([name, target]) => {
      target.dropped = true;
      this.#configured.delete(name);
      this.#known.delete(name);
      return [name, target.peerId ?? name];
    });
  }

  stop(): void {
    this.#stopped.abort();
  }

  #targets(): [string, Target][] {
    return [...this.#configured, ...this.#known];
  }

  async #keepUp(target: Target): Promise<void> {
    const { signal } = this.#stopped;
    for (let attempt = 0; !signal.aborted && !target.dropped; attempt++) {
      try {
        const link = this.#linkTo(target.peerId) ?? (await target.dial());
        target.peerId = link.remotePeer.toString();
        // It may have come by itself before its id was known here.
        if (this.components.isPeer(target.peerId)) this.joined(target.peerId);
        const since = performance.now();
        for (let open; (open = this.#linkTo(target.peerId));) await closing(open);
        if (!target.joined) throw new Error("it serves another topic, or turned this node away");
        if (performance.now() - since > STEADY_MS) attempt = -1;
        target.joined = false;
      } catch (error) {
        if (signal.aborted || target.dropped || !target.failed(attempt, error)) return;
      }
      const ms = backoff(Math.max(0, attempt), FIRST_PAUSE_MS, target.longestPauseMs);
      await pause(ms, undefined, { signal }).catch(() => {});
    }
  }

  #linkTo(peerId: string | undefined): Connection | undefined {
    if (peerId === undefined) return undefined;
    const links = this.components.libp2p.getConnections(peerIdFromString(peerId));
    return links.find(({ status }) => status === "open");
  }

  #dial(addresses: Multiaddr[]): Promise<Connection> {
    return this.components.libp2p.dial(addresses, { signal: AbortSignal.timeout(DIAL_MS) });
  }
}

function closing(connection: Connection): Promise<unknown> {
  return new Promise((resolve) => connection.addEventListener("close", resolve, { once: true }));
}
