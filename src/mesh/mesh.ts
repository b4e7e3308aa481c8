import "../network/polyfills.js";
import type { ConnectionGater, PeerInfo } from "@libp2p/interface";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import { createLibp2p, type Libp2pOptions } from "libp2p";
import type { Bans } from "../network/bans.js";
import { listenError } from "../network/http.js";
import { paceCircuits } from "../network/pacing.js";
import { bestWebSocket, signServerEntry } from "../network/server-entry.js";
import type { ServerEntry } from "../protocol/messages.js";
import type { Signer } from "../record/sign.js";
import type { Relay } from "../relay/relay.js";
import type { DurableDatastore } from "../repo/datastore.js";
import { messageOf, UserError } from "../util/errors.js";
import { within } from "../util/time.js";
import { AddressBook, isPrivate, withoutPeerId } from "./address-book.js";
import { Dialer } from "./dialer.js";
import { Discovery } from "./discovery.js";
import { Gate } from "./gate.js";
import { admittedOnly, connectionGater, tendGossipStreams } from "./guards.js";
import { ClusterKey } from "./parcels.js";
import type { Peer, PeerStatus } from "./peer.js";
import { Peers } from "./peers.js";
import { Replication } from "./replication.js";
import { meshProtocol, meshServices, type MeshNode } from "./services.js";
import type { MeshStats } from "./stats.js";
import { MeshTroubles } from "./troubles.js";
import { endReservation, forgetVisitors } from "./visitors.js";

export type { PeerStatus } from "./peer.js";

export interface MeshComponents {
  relay: Relay;
  account: Signer;
  datastore: DurableDatastore;
  clusterSecret: string | undefined;
  bans: Bans;
}

type Options = (gater: ConnectionGater) => Omit<Libp2pOptions, "services">;

const SAFE_SECRET_LENGTH = 16;
const STOP_MS = 1000;

/** This node among the others of its topic. */
export class Mesh {
  libp2p!: MeshNode;
  readonly #members = new Map<string, Peer>();
  readonly troubles: MeshTroubles;
  readonly #gate: Gate;
  readonly #book: AddressBook;
  readonly #replication: Replication;
  #server: ServerEntry | undefined;
  #peers!: Peers;
  #dialer!: Dialer;
  #discovery!: Discovery;

  private constructor(
    private readonly components: MeshComponents,
    cluster: ClusterKey | undefined,
  ) {
    const { relay, datastore, bans } = components;
    this.#gate = new Gate(datastore, relay.config.mesh, bans.hasAddress);
    bans.on("ban", () => this.#dropRefused());
    bans.on("unban", ({ kind }) => kind === "author" && this.rulesChanged());
    this.troubles = new MeshTroubles(datastore, relay.log);
    this.#book = new AddressBook(datastore, relay.log);
    this.#replication = new Replication({ relay, gate: this.#gate, cluster, peers: this.#members });
  }

  static async create(components: MeshComponents, options: Options): Promise<Mesh> {
    const { clusterSecret: secret, relay } = components;
    if (secret && secret.length < SAFE_SECRET_LENGTH) {
      relay.log.warn("The cluster secret is short enough to be guessed. Use a long, random one.");
    }
    const cluster = secret ? await ClusterKey.derive(secret, relay.config.topic) : undefined;
    const mesh = new Mesh(components, cluster);
    await mesh.#assemble(options, cluster);
    return mesh;
  }

  get stats(): MeshStats {
    return this.#replication.stats;
  }

  peers(): PeerStatus[] {
    return [...this.#members.values()].map((peer) => peer.status);
  }

  /** Where this node and its peers listen. This node comes first. */
  servers(): ServerEntry[] {
    const others = [...this.#members.values()].map(({ link }) => link.server);
    return [this.#server, ...others].filter((server) => server !== undefined);
  }

  bans(): string[] {
    return this.#gate.bans;
  }

  /** Resolves once the node at `address` is a peer. It is then remembered like any other. */
  async connect(address: string): Promise<PeerStatus> {
    const { topic, dialect, limits } = this.components.relay.config;
    try {
      const id = (await this.#dialer.dial(multiaddr(address))).remotePeer.toString();
      this.#gate.dismissed.delete(id);
      const peer = await this.#peers.waitFor(id, limits.handshakeMs);
      if (peer) return peer.status;
      throw new Error(
        `it is no node of the topic ${topic} with --dialect ${dialect}, or it turned this one away`,
      );
    } catch (error) {
      throw new UserError(`Cannot join ${address}: ${messageOf(error)}. Check the address.`);
    }
  }

  /**
   * Parts from a peer id or multiaddr, until `connect` or a restart, and forgets it. Returns false
   * if this node knows of no such one.
   */
  disconnect(target: string): boolean {
    const subjects = new Set([target, ...this.#dialer.drop(target), ...this.#book.whoIsAt(target)]);
    for (const { peerId, address } of this.peers()) {
      if ([address, withoutPeerId(multiaddr(address))].includes(target)) subjects.add(peerId);
    }
    let known = subjects.size > 1;
    for (const subject of subjects) {
      for (const name of this.#dialer.drop(subject)) subjects.add(name);
      if (this.troubles.forget(subject) || this.#book.seen(subject) !== undefined) known = true;
      this.#book.forget(subject);
    }
    if (!known) return false;
    for (const subject of subjects) this.#gate.dismissed.add(subject);
    for (const link of this.libp2p.getConnections()) {
      if (subjects.has(link.remotePeer.toString())) link.abort(new Error("it was disconnected"));
    }
    return true;
  }

  /** `target` is a peer id, an IP address or a range. */
  async ban(target: string): Promise<void> {
    await this.#gate.ban(target);
    this.#dropRefused();
  }

  #dropRefused(): void {
    for (const connection of this.libp2p.getConnections()) {
      if (this.#gate.refuses(connection)) connection.abort(new Error("it is banned"));
    }
  }

  unban(target: string): Promise<void> {
    return this.#gate.unban(target);
  }

  rulesChanged(): void {
    this.#replication.reconsider();
  }

  async start(): Promise<void> {
    const { relay, account } = this.components;
    const { host, p2pPort, topic, bootstrap } = relay.config;
    try {
      await this.libp2p.start();
    } catch (error) {
      throw listenError(error, host, p2pPort, "--p2p-port");
    }
    this.#replication.gossip.start(this.libp2p.services.pubsub);
    const place = bestWebSocket(this.libp2p.getMultiaddrs()) ?? { host: "", port: 0 };
    this.#server = await signServerEntry(account, { topic, timestamp: relay.now(), ...place });

    for (const address of bootstrap) this.#dialer.keep(multiaddr(address));
    for (const peerId of this.#book.peerIds) this.#dialer.seek(peerId);
  }

  async stop(): Promise<void> {
    const noted = this.troubles.stop();
    this.#dialer.stop();
    this.#discovery.stop();
    this.#replication.stop();
    for (const { link } of this.#members.values()) link.client.abort(new Error("this node stops"));
    await within(STOP_MS, "libp2p", this.libp2p.stop()).catch(() => {});
    await Promise.all([noted, this.#book.close()]);
  }

  async #assemble(options: Options, cluster: ClusterKey | undefined): Promise<void> {
    const { config, log } = this.components.relay;
    const [gate, book, members, troubles] = [this.#gate, this.#book, this.#members, this.troubles];
    await Promise.all([gate.load(), book.load(), cluster && troubles.recall()]);
    const toldOfPeers = config.bootstrap.length > 0 || (cluster && book.peerIds.length > 0);
    if (toldOfPeers && config.mesh.catchUpMs > 0)
      this.#replication.awaitCatchUp(config.mesh.catchUpMs);

    const base = options({
      ...connectionGater(gate, {
        mayBePrivate: (address) => dialer.wasGiven(address) || book.vouchesFor(address),
        hasRoomFor: (address) => !peers.full || dialer.wasGiven(address),
      }),
      // The relay cannot stop the timer of a renewed reservation, so each renewal is a new one.
      denyInboundRelayReservation(peerId) {
        endReservation(libp2p, peerId);
        return false;
      },
    });
    const libp2p: MeshNode = (this.libp2p = await createLibp2p({
      ...base,
      // Redialling is the dialer's job.
      connectionManager: { ...base.connectionManager, reconnectRetries: 0 },
      services: meshServices(config, this.#replication.gossip, (node) => this.#shareable(node)),
    }));
    paceCircuits(libp2p.services.circuits);
    const isPeer = (id: string): boolean => members.has(id);
    const dialer: Dialer = (this.#dialer = new Dialer({ libp2p, book, log, troubles, isPeer }));
    this.#discovery = new Discovery({ libp2p, book, dialer });
    const peers: Peers = (this.#peers = new Peers(
      {
        libp2p,
        gate,
        cluster,
        dialer,
        troubles,
        members,
        replication: this.#replication,
        server: () => this.#server,
      },
      meshProtocol(config.topic, "sync"),
    ));
    await peers.listen();

    peers.on("join", ({ id, link }, addresses) => {
      const { remoteAddr, direction } = link.connection;
      const dialled = direction === "outbound" ? [remoteAddr.toString()] : [];
      book.met(id, [...dialled, ...addresses], remoteAddr, Date.now());
      dialer.joined(id);
      this.#discovery.hurry();
    });
    libp2p.addEventListener("peer:disconnect", ({ detail }) => {
      book.parted(detail.toString(), Date.now());
    });
    forgetVisitors(libp2p, (id) => book.seen(id) !== undefined);

    const admitted = admittedOnly(gate);
    const tended = tendGossipStreams(libp2p, isPeer, config.limits.handshakeMs);
    for (const name of ["sync", "kad"] as const) {
      libp2p.use(meshProtocol(config.topic, name), admitted);
    }
    for (const protocol of libp2p.services.pubsub.protocols) {
      libp2p.use(protocol, [admitted, tended]);
    }
  }

  /** A private address is passed on only if a peer on a private network gave it. */
  #shareable({ id, multiaddrs }: PeerInfo): PeerInfo {
    const nearby = this.libp2p.getConnections(id).some(({ remoteAddr }) => isPrivate(remoteAddr));
    const sound = (address: Multiaddr): boolean =>
      nearby || !isPrivate(address) || this.#book.vouchesFor(address);
    return { id, multiaddrs: multiaddrs.filter(sound) };
  }
}
