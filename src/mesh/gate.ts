import type { Connection } from "@libp2p/interface";
import { peerIdFromString } from "@libp2p/peer-id";
import type { Config } from "../config/schema.js";
import { isAddressRange } from "../config/address-range.js";
import { AddressRanges, hostOf } from "../network/addresses.js";
import type { DurableDatastore } from "../repo/datastore.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { UserError } from "../util/errors.js";

type Remote = Pick<Connection, "remotePeer" | "remoteAddr">;

const BANS = "bans";
const STRIKES_TO_DROP = 3;
/** How long forgeries count against a peer, and so how long a dropped one stays out. */
const STRIKE_MS = 10 * 60_000;
const REMEMBERED_FORGERS = 10_000;

/** Peer ids and address ranges. */
class PeerList {
  readonly #ids: Set<string>;
  readonly #ranges: AddressRanges;

  constructor(readonly entries: readonly string[]) {
    this.#ids = new Set(entries.map(normalise));
    this.#ranges = new AddressRanges(entries.filter(isAddressRange));
  }

  has(peerId: string, host: string): boolean {
    return this.#ids.has(peerId) || this.#ranges.has(host);
  }
}

/** Who may connect over libp2p, and who may be part of the mesh. */
export class Gate {
  readonly #allowed: PeerList;
  readonly #denied: PeerList;
  #banned = new PeerList([]);
  /** The nodes that the operator has disconnected. They would dial again at once. */
  readonly dismissed = new Set<string>();
  readonly #strikes = new BoundedCache<string, { count: number; until: number }>(
    REMEMBERED_FORGERS,
  );

  constructor(
    private readonly datastore: DurableDatastore,
    { allow, deny }: Config["mesh"],
    private readonly isBanned: (host: string) => boolean = () => false,
  ) {
    this.#allowed = new PeerList(allow);
    this.#denied = new PeerList(deny);
  }

  async load(): Promise<void> {
    this.#banned = new PeerList(((await this.datastore.getJson(BANS)) ?? []) as string[]);
  }

  get bans(): string[] {
    return [...this.#banned.entries];
  }

  /** Either may be empty, where it is not known yet. */
  denies(peerId: string, host: string): boolean {
    return (
      this.#denied.has(peerId, host) ||
      this.#banned.has(peerId, host) ||
      this.isBanned(host) ||
      this.strikes(peerId) >= STRIKES_TO_DROP
    );
  }

  refuses({ remotePeer, remoteAddr }: Remote): boolean {
    return this.denies(remotePeer.toString(), hostOf(remoteAddr));
  }

  /** The allow list is for the mesh alone: anyone else may still be a client. */
  admits(remote: Remote): boolean {
    if (this.refuses(remote) || this.dismissed.has(remote.remotePeer.toString())) return false;
    if (this.#allowed.entries.length === 0) return true;
    return this.#allowed.has(remote.remotePeer.toString(), hostOf(remote.remoteAddr));
  }

  strikes(peerId: string): number {
    const strikes = this.#strikes.get(peerId);
    return strikes && strikes.until > performance.now() ? strikes.count : 0;
  }

  /** Counts a forgery. Returns true for the one that gets the peer dropped. */
  strike(peerId: string): boolean {
    const count = this.strikes(peerId) + 1;
    this.#strikes.set(peerId, { count, until: performance.now() + STRIKE_MS });
    return count === STRIKES_TO_DROP;
  }

  ban(target: string): Promise<void> {
    return this.#save([...new Set([...this.bans, normalise(target)])]);
  }

  async unban(target: string): Promise<void> {
    const entry = normalise(target);
    if (!this.bans.includes(entry) && this.strikes(entry) < STRIKES_TO_DROP) {
      throw new UserError(`${entry} is not banned. "tooldb-node peers" lists the bans.`);
    }
    this.#strikes.delete(entry);
    await this.#save(this.bans.filter((banned) => banned !== entry));
  }

  #save(bans: string[]): Promise<void> {
    this.#banned = new PeerList(bans);
    return this.datastore.putJson(BANS, bans);
  }
}

/** A peer id has several spellings. */
function normalise(target: string): string {
  try {
    return isAddressRange(target) ? target : peerIdFromString(target).toString();
  } catch {
    throw new UserError(`${target} is no peer id, IP address or range such as 10.0.0.0/8.`);
  }
}
