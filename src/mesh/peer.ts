import type { Connection } from "@libp2p/interface";
import type { Outcome } from "../protocol/results.js";
import type { ServerEntry } from "../protocol/messages.js";
import type { Relay } from "../relay/relay.js";
import { CatchUp } from "./catch-up.js";
import type { Intake, Sender } from "./intake.js";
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
  /** Whether the last reconciliation with it ran to its end. */
  synced: boolean;
  /** Its claims on frozen keys that have another owner here. */
  conflicts: number;
}

export interface PeerComponents {
  relay: Relay;
  intake: Intake;
  stats: MeshStats;
  fetching: Map<string, Promise<unknown>>;
  /** Reconciliation has stored a record, which no gossip will carry on from here. */
  onGain(): void;
}

export interface PeerLink {
  connection: Connection;
  client: SyncClient;
  cluster: boolean;
  server: ServerEntry | undefined;
}

/** The least pause between two rounds, however often the peer asks for one. */
const REST_MS = 200;
const FULL_DISK_MS = 2000;

/** Another node of the topic, and the rounds of reconciliation that pull from it. */
export class Peer implements Sender {
  readonly id: string;
  conflicts = 0;
  readonly #since = Date.now();
  readonly #catchUp: CatchUp;
  #synced = false;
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
    this.#catchUp = new CatchUp({
      items: components.relay.store.items,
      fetching: components.fetching,
      now: () => performance.now(),
      take: (parcel) => this.#take(parcel),
      remote: {
        // Only the cluster's claims can displace an owner, so only its eras matter.
        root: () => client.root().then((root) => (cluster ? root : { ...root, era: 0 })),
        describe: (asks) => client.describe(asks),
        fetch: (items) => client.fetch(items),
      },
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
      synced: this.#synced,
      conflicts: this.conflicts,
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

  async #round(): Promise<void> {
    const { relay, stats } = this.components;
    this.#state = "pulling";
    this.#nextAt = Infinity;
    try {
      if (relay.store.failure) throw relay.store.failure;
      await this.#catchUp.round();
      this.#synced = true;
      stats.rounds++;
    } catch (error) {
      this.#synced = false;
      if (!relay.store.failure) return this.link.client.abort(error as Error);
    }
    if (this.#state !== "pulling") return;
    const now = performance.now();
    const interval = this.#synced ? relay.config.mesh.syncIntervalMs : 0;
    const next = Math.min(this.#nextAt, this.#catchUp.due, now + interval);
    this.#state = "resting";
    this.#restedAt = now + (this.#synced ? REST_MS : FULL_DISK_MS);
    this.#nextAt = Infinity;
    this.pull(next);
  }

  async #take(parcel: unknown): Promise<Outcome> {
    const outcome = await this.components.intake.take(this, parcel);
    if (outcome.result === "Verified") this.components.onGain();
    return outcome;
  }
}
