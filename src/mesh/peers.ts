// Which of libp2p's connections are nodes of this topic.
import { EventEmitter, once } from "node:events";
import type { Connection, Libp2p, Stream } from "@libp2p/interface";
import { throttled, type LogLine } from "../log.js";
import { readServerEntry } from "../network/server-entry.js";
import type { ServerEntry } from "../protocol/messages.js";
import type { Relay } from "../relay/relay.js";
import { Turns } from "../relay/turns.js";
import { messageOf } from "../util/errors.js";
import { withoutPeerId } from "./address-book.js";
import type { Dialer } from "./dialer.js";
import type { Gate } from "./gate.js";
import type { ClusterKey } from "./parcels.js";
import { Peer } from "./peer.js";
import type { Replication } from "./replication.js";
import { SyncClient } from "./sync-client.js";
import { MAX_ADDRESSES, type Hello } from "./sync-messages.js";
import { serveSync } from "./sync-server.js";
import type { MeshTroubles } from "./troubles.js";

export interface PeersComponents {
  libp2p: Libp2p;
  gate: Gate;
  dialer: Dialer;
  troubles: MeshTroubles;
  replication: Replication;
  cluster: ClusterKey | undefined;
  /** The peers by id. This class fills it. */
  members: Map<string, Peer>;
  /** This node's entry for `pong.servers`. */
  server(): ServerEntry | undefined;
}

interface PeersEvents {
  join: [peer: Peer, addresses: string[]];
}

/** How long a node that finds no room may stay, to learn of others. */
const GUEST_MS = 5000;
/** How long the node with the higher id waits for the other to drop a duplicate link. */
const DUPLICATE_MS = 5000;

export class Peers extends EventEmitter<PeersEvents> {
  readonly #turns = new Turns();
  readonly #all: Map<string, Peer>;
  readonly #relay: Relay;
  readonly #met = new WeakSet<Connection>();
  readonly #log: LogLine;

  constructor(
    private readonly components: PeersComponents,
    private readonly protocol: string,
  ) {
    super();
    this.#all = components.members;
    this.#relay = components.replication.relay;
    this.#log = throttled(this.#relay.log, "info");
  }

  get full(): boolean {
    return this.#all.size >= this.#relay.config.limits.meshPeers;
  }

  async listen(): Promise<void> {
    const { libp2p } = this.components;
    await libp2p.handle(this.protocol, (stream, connection) => this.#serve(stream, connection), {
      maxInboundStreams: 2,
    });
    await libp2p.register(this.protocol, {
      onConnect: (_id, connection) => void this.#meet(connection),
    });
    libp2p.addEventListener("peer:identify", ({ detail: { connection, protocols } }) => {
      if (connection.direction === "inbound" || protocols.includes(this.protocol)) return;
      connection.abort(new Error("it is no node of this topic"));
    });
  }

  /** Undefined if it has not joined within `ms`. */
  async waitFor(id: string, ms: number): Promise<Peer | undefined> {
    const signal = AbortSignal.timeout(ms);
    while (!this.#all.has(id) && !signal.aborted) {
      await once(this, "join", { signal }).catch(() => {});
    }
    return this.#all.get(id);
  }

  #serve(stream: Stream, connection: Connection): void {
    const { holdings, stats, relay } = this.components.replication;
    const id = connection.remotePeer.toString();
    void this.#meet(connection);
    serveSync(
      {
        holdings,
        stats,
        inTurn: (work) => this.#turns.take(id, work),
        greet: (hello) =>
          this.#otherDialect(id, hello) || this.#hasRoom(id, hello)
            ? this.#hello(id)
            : { type: "full" },
        inCluster: (hello) => this.#inCluster(id, hello),
        changed: () => this.#all.get(id)?.pull(),
      },
      stream,
      relay.config.limits.handshakeMs,
    );
  }

  /** Greets the node at the other end, and keeps it as a peer for as long as it answers. */
  async #meet(connection: Connection): Promise<void> {
    if (this.#met.has(connection)) return;
    this.#met.add(connection);
    const { gate, replication } = this.components;
    const { limits } = this.#relay.config;
    const id = connection.remotePeer.toString();
    try {
      if (!gate.admits(connection))
        throw new Error("mesh.allow does not list it, or it was disconnected");
      const signal = AbortSignal.timeout(limits.handshakeMs);
      const stream = await connection.newStream(this.protocol, { signal });
      const client = new SyncClient(stream, replication.stats, limits);
      const hello = await client.hello(this.#hello(id));
      const stranger = hello.type === "hello" && this.#otherDialect(id, hello);
      if (stranger) throw new Error(stranger);
      if (hello.type === "hello" && this.#hasRoom(id, hello)) {
        throw await this.#keep(connection, client, hello);
      }
      const reason = new Error("one of the two has no room for another peer");
      setTimeout(() => client.abort(reason), GUEST_MS).unref();
      throw await client.closed;
    } catch (error) {
      connection.abort(error as Error);
      if (!this.#all.has(id)) this.#log({ peer: id, reason: messageOf(error) }, "a peer left");
    }
  }

  /** Resolves with the reason why the link ended. */
  async #keep(connection: Connection, client: SyncClient, hello: Hello): Promise<Error> {
    const { libp2p, replication, troubles } = this.components;
    const id = connection.remotePeer.toString();
    const peer = new Peer(replication, {
      connection,
      client,
      cluster: this.#inCluster(id, hello),
      server: readServerEntry(hello.server, this.#relay.config.topic),
      clockOffsetMs: hello.time === undefined ? null : hello.time - Date.now(),
    });
    const foreign = this.components.cluster && hello.proof !== undefined ? "another" : "none";
    troubles.joined(id, withoutPeerId(connection.remoteAddr), peer.member ? "ours" : foreign);

    const earlier = this.#all.get(id);
    this.#all.set(id, peer);
    if (earlier === undefined) {
      const { address, cluster } = peer.status;
      this.#log({ peer: id, address, cluster }, "a peer joined");
    } else {
      // The newer link stays, as the older may be dead. One side chooses, or both links might go.
      const drop = (): void => {
        if (connection.status === "open") earlier.link.client.abort(new Error("a duplicate link"));
      };
      setTimeout(drop, libp2p.peerId.toString() < id ? 0 : DUPLICATE_MS).unref();
    }
    peer.pull();
    // Its own first round may have run before there was a way to tell it of changes.
    client.changed();
    this.emit("join", peer, hello.addresses);

    const reason = await client.closed;
    if (this.#all.get(id) !== peer) return reason;
    if (earlier?.link.connection.status === "open") this.#all.set(id, earlier);
    else this.#all.delete(id);
    if (!this.#all.has(id)) troubles.left(id);
    return reason;
  }

  /** Says why the two cannot be peers, if they cannot. Whichever side hears of it logs it. */
  #otherDialect(peer: string, { dialect = "classic" }: Hello): string | undefined {
    const own = this.#relay.config.dialect;
    if (dialect === own) return undefined;
    const reason = `it runs with --dialect ${dialect}, and this node with --dialect ${own}`;
    this.#log({ peer, reason }, "turned a node away");
    return reason;
  }

  #hasRoom(id: string, hello: Hello): boolean {
    if (!this.full || this.#all.has(id)) return true;
    return this.components.dialer.isConfigured(id) || this.#inCluster(id, hello);
  }

  #inCluster(id: string, { proof }: Hello): boolean {
    const { cluster, libp2p } = this.components;
    return cluster?.believes(`hello ${id} ${libp2p.peerId.toString()}`, proof) ?? false;
  }

  #hello(id: string): Hello {
    const { cluster, libp2p } = this.components;
    const { dialect } = this.#relay.config;
    return {
      type: "hello",
      addresses: libp2p.getMultiaddrs().slice(0, MAX_ADDRESSES).map(String),
      holds: [""],
      dialect: dialect === "classic" ? undefined : dialect,
      recordBytes: this.#relay.config.limits.recordBytes,
      server: this.components.server(),
      time: Date.now(),
      proof: cluster?.prove(`hello ${libp2p.peerId.toString()} ${id}`),
    };
  }
}
