import type { Relay } from "../relay/relay.js";
import type { Stored } from "../store/batch.js";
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

  constructor(private readonly components: ReplicationComponents) {
    const { relay, gate, cluster, peers } = components;
    const { stats } = this;
    const parcels = new Parcels(relay.store.disk, cluster);
    const nudges = new Nudges(() => peers.forEach(({ link }) => link.client.changed()));
    this.relay = relay;
    this.#nudges = nudges;
    this.holdings = new Holdings(relay.store, parcels);
    const intake = (this.intake = new Intake({
      relay,
      parcels,
      stats,
      onForgery: (peerId) => this.#blame(peerId),
      onEarlierClaim: () => {
        this.holdings.era++;
        this.reconsider();
        nudges.urgent();
      },
    }));
    this.gossip = new Gossip(
      {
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
    relay.store.on("commit", this.#onCommit);
  }

  onGain(): void {
    this.#nudges.urgent();
  }

  /** Asks every peer again for what was refused. */
  reconsider(): void {
    for (const peer of this.components.peers.values()) peer.reconsider();
  }

  stop(): void {
    this.relay.store.off("commit", this.#onCommit);
    this.#nudges.stop();
  }

  readonly #onCommit = (stored: Stored[]): void => {
    if (stored.length === 0 || this.components.peers.size === 0) return;
    this.#nudges.changed();
    this.gossip.publish(stored);
  };

  #blame(peerId: string): void {
    const { gate, peers } = this.components;
    this.stats.forgeries++;
    if (!gate.strike(peerId)) return;
    this.relay.log.warn({ peer: peerId }, "dropped a peer that sent forged records");
    peers.get(peerId)?.link.client.abort(new Error("it sent forged records"));
  }
}
