import type { Relay } from "../relay/relay.js";
import type { Changes } from "../store/store.js";
import { run } from "../util/maybe.js";
import { BroadcastGossip } from "./broadcast-gossip.js";
import type { Gate } from "./gate.js";
import { Gossip } from "./gossip.js";
import { Holdings } from "./holdings.js";
import { Intake } from "./intake.js";
import { Nudges } from "./nudges.js";
import { Parcels, type ClusterKey } from "./parcels.js";
import type { Peer, PeerComponents } from "./peer.js";
import { MeshStats } from "./stats.js";

export interface ReplicationComponents {
  relay: Relay;
  gate: Gate;
  cluster: ClusterKey | undefined;
  peers: ReadonlyMap<string, Peer>;
}

/** Moves records between this node and its peers, however those were found. */
export class Replication implements PeerComponents {
  readonly relay: Relay;
  readonly stats = new MeshStats();
  readonly fetching = new Map<string, Promise<unknown>>();
  readonly holdings: Holdings;
  readonly intake: Intake;
  readonly gossip: Gossip;
  readonly #nudges: Nudges;
  #catchingUp: { timer: NodeJS.Timeout; end(): void } | undefined;

  constructor(private readonly components: ReplicationComponents) {
    const { relay, gate, cluster, peers } = components;
    const { stats } = this;
    const parcels = new Parcels(relay.store, cluster);
    const nudges = new Nudges(() => {
      for (const peer of peers.values()) {
        peer.link.client.changed();
        // A peer that refuses the change has nothing to say back, and yet the two now differ.
        peer.pull();
      }
    });
    this.relay = relay;
    this.#nudges = nudges;
    this.holdings = new Holdings(relay.store, parcels);
    const intake = (this.intake = new Intake({
      relay,
      parcels,
      stats,
      onForgery: (peerId) => this.#blame(peerId),
    }));
    this.gossip = new Gossip(
      {
        broadcasts: new BroadcastGossip({ relay, peers, onForgery: (id) => this.#blame(id) }),
        intake,
        parcels,
        nudges,
        stats,
        peer: (id) => peers.get(id),
        strikes: (id) => gate.strikes(id),
      },
      relay.config.topic,
      relay.config.limits,
    );
    relay.store.on("changes", this.#onChanges);
  }

  /** Holds the node's readiness back until it has caught up, or for `ms` without any progress. */
  awaitCatchUp(ms: number): void {
    const { store, readiness, log } = this.relay;
    this.holdings.behind = store.seq === 0;
    const caughtUp = new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        log.warn(`Caught up with no peer within ${ms} ms. Frozen keys are decided without them.`);
        this.#catchingUp?.end();
      }, ms);
      const end = (): void => {
        clearTimeout(timer);
        this.#catchingUp = undefined;
        this.holdings.behind = false;
        this.#nudges.urgent();
        resolve();
      };
      this.#catchingUp = { timer, end };
    });
    readiness.waitFor(caughtUp);
  }

  onGain(peer: Peer): void {
    if (this.#knowsClaims(peer)) this.#catchingUp?.timer.refresh();
    // Each nudge makes the peers compare with this node, which has nothing but theirs as yet.
    if (!this.holdings.behind) this.#nudges.urgent();
  }

  onCaughtUp(peer: Peer): void {
    if (this.#knowsClaims(peer)) this.#catchingUp?.end();
  }

  /** Asks every peer again for what was refused. */
  reconsider(): void {
    for (const peer of this.components.peers.values()) peer.reconsider();
  }

  stop(): void {
    this.relay.store.off("changes", this.#onChanges);
    clearTimeout(this.#catchingUp?.timer);
    this.#nudges.stop();
  }

  readonly #onChanges = ({ stored, loosened, facts }: Changes): void => {
    const { peers } = this.components;
    if (facts && loosened.some((key) => this.relay.store.dialect.needsClaim(key)))
      this.holdings.era++;
    if (peers.size === 0) return;
    if (loosened.length > 0) for (const peer of peers.values()) peer.loosen(loosened);
    if (facts && stored.length === 0) this.#nudges.urgent();
    if (stored.length === 0) return;
    this.#nudges.changed();
    // What gossip misses, reconciliation brings.
    Promise.resolve(run(this.gossip.publish(stored))).catch(() => this.#nudges.urgent());
  };

  #knowsClaims({ member }: Peer): boolean {
    return member || this.components.cluster === undefined;
  }

  #blame(peerId: string): void {
    const { gate, peers } = this.components;
    this.stats.forgeries++;
    if (!gate.strike(peerId)) return;
    this.relay.log.warn({ peer: peerId }, "dropped a peer that sent forged records");
    peers.get(peerId)?.link.client.abort(new Error("it sent forged records"));
  }
}
