// The nodes that this one knows of, and which of their addresses it may dial.
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import { TCP } from "@multiformats/multiaddr-matcher";
import type { Logger } from "pino";
import { z } from "zod";
import { hostOf, nonPublic } from "../network/addresses.js";
import { isWebSocket } from "../network/libp2p-websocket.js";
import type { DurableDatastore } from "../repo/datastore.js";
import { messageOf } from "../util/errors.js";
import { MAX_ADDRESSES } from "./sync-messages.js";

const known = z.object({
  /** Each address, and whether a peer on a private network gave it, so that it may be private. */
  addresses: z.record(z.string(), z.boolean()),
  /** When it was last a peer. 0 for a node that is only hearsay. */
  seen: z.number(),
});

const NAME = "peers";
const MAX_NODES = 256;
const SAVE_MS = 100;

export class AddressBook {
  #nodes = new Map<string, z.output<typeof known>>();
  #saving: NodeJS.Timeout | undefined;

  constructor(
    private readonly datastore: DurableDatastore,
    private readonly log: Logger,
  ) {}

  async load(): Promise<void> {
    try {
      const saved = z.record(z.string(), known).parse((await this.datastore.getJson(NAME)) ?? {});
      this.#nodes = new Map(Object.entries(saved));
    } catch (error) {
      this.log.warn({ cause: messageOf(error) }, "cannot read the known peers; starting without");
    }
  }

  get peerIds(): string[] {
    return [...this.#nodes.keys()];
  }

  seen(peerId: string): number | undefined {
    return this.#nodes.get(peerId)?.seen;
  }

  addresses(peerId: string): string[] {
    return Object.keys(this.#nodes.get(peerId)?.addresses ?? {});
  }

  /** The nodes that are known at a multiaddr. */
  whoIsAt(address: string): string[] {
    const [place = "", id] = address.split("/p2p/");
    return id ? [id] : this.peerIds.filter((each) => this.addresses(each).includes(place));
  }

  /** Whether a peer on a private network gave this address. */
  vouchesFor(address: Multiaddr): boolean {
    const text = withoutPeerId(address);
    return [...this.#nodes.values()].some(({ addresses }) => addresses[text] === true);
  }

  /** A peer's own word, given over a link from `teller`. It replaces what was known. */
  met(peerId: string, addresses: string[], teller: Multiaddr, now: number): void {
    this.#nodes.set(peerId, { addresses: usable(addresses, teller), seen: now });
    if (this.#nodes.size > MAX_NODES) {
      const [[stalest] = [""]] = [...this.#nodes].sort(([, a], [, b]) => a.seen - b.seen);
      this.#nodes.delete(stalest);
    }
    this.#saveSoon();
  }

  parted(peerId: string, now: number): void {
    const node = this.#nodes.get(peerId);
    if (node === undefined || node.seen === 0) return;
    node.seen = now;
    this.#saveSoon();
  }

  /** Another peer's word. It adds to what is known, and pushes nothing out. */
  heard(peerId: string, addresses: string[], teller: Multiaddr): void {
    const node = this.#nodes.get(peerId) ?? { addresses: {}, seen: 0 };
    if (!this.#nodes.has(peerId) && this.#nodes.size >= MAX_NODES) return;
    const all = Object.entries({ ...node.addresses, ...usable(addresses, teller) });
    if (all.length === 0) return;
    node.addresses = { ...Object.fromEntries(all.slice(0, MAX_ADDRESSES)), ...node.addresses };
    this.#nodes.set(peerId, node);
  }

  forget(peerId: string): void {
    if (this.seen(peerId)) this.#saveSoon();
    this.#nodes.delete(peerId);
  }

  async close(): Promise<void> {
    if (this.#saving) await this.#save();
  }

  #saveSoon(): void {
    this.#saving ??= setTimeout(() => void this.#save(), SAVE_MS);
  }

  async #save(): Promise<void> {
    clearTimeout(this.#saving);
    this.#saving = undefined;
    const met = Object.fromEntries([...this.#nodes].filter(([, { seen }]) => seen > 0));
    await this.datastore.putJson(NAME, met).catch((error: unknown) => {
      this.log.debug({ cause: messageOf(error) }, "cannot save the known peers");
    });
  }
}

export function withoutPeerId(address: Multiaddr): string {
  return address.toString().replace(/\/p2p\/\w+$/, "");
}

export function isPrivate(address: Multiaddr): boolean {
  return nonPublic.has(hostOf(address));
}

/** The IP addresses that a multiaddr leads to. None, if it names no host or an unknown one. */
export async function resolveHost(address: Multiaddr): Promise<string[]> {
  const host = hostOf(address);
  if (host === "" || isIP(host) !== 0) return host === "" ? [] : [host];
  const found = await lookup(host, { all: true }).catch(() => []);
  return found.map((entry) => entry.address);
}

function usable(addresses: string[], teller: Multiaddr): Record<string, boolean> {
  const nearby = isPrivate(teller);
  const kept = addresses.slice(0, MAX_ADDRESSES).flatMap((text) => {
    try {
      const address = multiaddr(text);
      const dialable = TCP.exactMatch(address) || isWebSocket(address);
      return dialable && (nearby || !isPrivate(address)) ? [withoutPeerId(address)] : [];
    } catch {
      return [];
    }
  });
  return Object.fromEntries(kept.map((address) => [address, nearby]));
}
