import "../network/polyfills.js";
import { identify } from "@libp2p/identify";
import type { ConnectionGater, Libp2p } from "@libp2p/interface";
import { ping } from "@libp2p/ping";
import { createLibp2p, type Libp2pOptions } from "libp2p";
import { listenError } from "../network/http.js";
import { bestWebSocket, signServerEntry } from "../network/server-entry.js";
import type { Signer } from "../record/sign.js";
import type { Relay } from "../relay/relay.js";
import type { DurableDatastore } from "../repo/datastore.js";

export interface MeshComponents {
  relay: Relay;
  account: Signer;
  datastore: DurableDatastore;
  clusterSecret: string | undefined;
}

/** This node among the others of its topic. */
export class Mesh {
  private constructor(
    private readonly components: MeshComponents,
    readonly libp2p: Libp2p,
  ) {}

  static async create(
    components: MeshComponents,
    options: (gater: ConnectionGater) => Omit<Libp2pOptions, "services">,
  ): Promise<Mesh> {
    const services = { identify: identify(), ping: ping() };
    return new Mesh(components, await createLibp2p({ ...options({}), services }));
  }

  async start(): Promise<void> {
    const { relay, account } = this.components;
    const { host, p2pPort, topic } = relay.config;
    try {
      await this.libp2p.start();
    } catch (error) {
      throw listenError(error, host, p2pPort, "--p2p-port");
    }
    const place = bestWebSocket(this.libp2p.getMultiaddrs()) ?? { host: "", port: 0 };
    const entry = await signServerEntry(account, { topic, timestamp: relay.now(), ...place });
    relay.servers = () => [entry];
  }

  rulesChanged(): void {}

  async stop(): Promise<void> {
    await this.libp2p.stop();
  }
}
