import type { Connection } from "@libp2p/interface";
import type { ServerEntry } from "../protocol/messages.js";
import type { Relay } from "../relay/relay.js";
import { CatchUp, type Differences } from "./catch-up.js";
import type { Intake, Sender, Taken } from "./intake.js";
import type { MeshStats } from "./stats.js";
import type { SyncClient } from "./sync-client.js";

export interface PeerStatus {
  peerId: string;
  address: string;
  direction: "inbound" | "outbound";
  /** When it joined, in milliseconds since 1970. */
  since: number;
  /** Whether it has shown the cluster's secret. */
  cluster: boolean;
  /** Whether the two held the same when they last compared. */
  synced: boolean;
  /** Otherwise what differed. Null until a comparison has run to its end. */
  differences: Differences | null;
  /** Its claims on frozen keys that have another owner here. */
  conflicts: number;
  /** How far its clock was ahead of this node's when it joined. Null if it did not say. */
  clockOffsetMs: number | null;
}

export interface PeerComponents {
  relay: Relay;
  intake: Intake;
  stats: MeshStats;
  fetching: Map<string, Promise<unknown>>;
  /** Reconciliation has stored something, which no gossip will carry on from here. */
  onGain(peer: Peer): void;
  /** A round has run to its end with a peer that is not itself catching up. */
  onCaughtUp(peer: Peer): void;
}

export interface PeerLink {
  connection: Connection;
  client: SyncClient;
  cluster: boolean;
  server: ServerEntry | undefined;
  clockOffsetMs: number | null;
}

/** The least pause between two rounds, however often the peer asks for one. */
const REST_MS = 200;
const FULL_DISK_MS = 2000;

/** Another node of the topic, and the rounds of reconciliation that pull from it. */
export class Peer implements Sender {
  readonly id: string;
  readonly member: boolean;
  conflicts = 0;
  readonly #since = Date.now();
  readonly #catchUp: CatchUp;
  #differences: Differences | null = null;
  #state: "resting" | "pulling" | "gone" = "resting";
  #timer: NodeJS.Timeout | undefined;
  #nextAt = Infinity;
  #restedAt = 0;

  constructor(
    private readonly components: PeerComponents,
    readonly link: PeerLink,
  ) {
    const { client, connection, cluster } = link;
    this.id = connection.remotePeer.toString();
    this.member = cluster;
    this.#catchUp = new CatchUp({
      items: components.relay.store,
      remote: client,
      member: cluster,
      fetching: components.fetching,
      now: () => performance.now(),
      take: (parcel) => this.#take(parcel),
    });
    void client.closed.then(() => {
      this.#state = "gone";
      clearTimeout(this.#timer);
    });
  }

  get status(): PeerStatus {
    const { connection, cluster } = this.link;
    return {
      peerId: this.id,
      address: connection.remoteAddr.toString(),
      direction: connection.direction,
      since: this.#since,
      cluster,
      synced: this.#differences !== null && Object.keys(this.#differences).length === 0,
      differences: this.#differences,
      conflicts: this.conflicts,
      clockOffsetMs: this.link.clockOffsetMs,
    };
  }

  /** Sees to it that a round starts, at `time` or as soon after as the last one allows. */
  pull(time = 0): void {
    if (this.#state === "gone" || time >= this.#nextAt) return;
    this.#nextAt = time;
    if (this.#state === "pulling") return;
    clearTimeout(this.#timer);
    const delay = Math.max(time, this.#restedAt) - performance.now();
    this.#timer = setTimeout(() => void this.#round(), Math.max(0, delay));
  }

  /** Asks again for all that was refused. */
  reconsider(): void {
    this.#catchUp.forget();
    this.pull();
  }

  /** Asks again for what was refused for the state of these keys. */
  loosen(keys: readonly string[]): void {
    this.#catchUp.loosen(keys);
    this.pull();
  }

  async #round(): Promise<void> {
    const { relay, stats } = this.components;
    this.#state = "pulling";
    this.#nextAt = Infinity;
    try {
      if (relay.store.failure) throw relay.store.failure;
      const { differences, behind } = await this.#catchUp.round();
      this.#differences = differences;
      if (!behind) this.components.onCaughtUp(this);
      stats.rounds++;
    } catch (error) {
      this.#differences = null;
      if (!relay.store.failure) return this.link.client.abort(error as Error);
    }
    if (this.#state !== "pulling") return;
    const now = performance.now();
    const interval = this.#differences ? relay.config.mesh.syncIntervalMs : 0;
    const next = Math.min(this.#nextAt, this.#catchUp.due, now + interval);
    this.#state = "resting";
    this.#restedAt = now + (this.#differences ? REST_MS : FULL_DISK_MS);
    this.#nextAt = Infinity;
    this.pull(next);
  }

  async #take(parcel: unknown): Promise<Taken> {
    const outcome = await this.components.intake.takeItem(this, parcel);
    if (outcome.result === "Verified") this.components.onGain(this);
    return outcome;
  }
}
