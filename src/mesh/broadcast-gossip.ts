// Broadcasts cross the mesh on a GossipSub topic of their own, one to a message. Nothing repairs a loss.
import { TopicValidatorResult, type GossipSub } from "@libp2p/gossipsub";
import type { ResultCode } from "../protocol/results.js";
import { GROUP } from "../relay/group-broadcasts.js";
import type { Relay } from "../relay/relay.js";
import { parseJson } from "../util/json.js";
import type { Peer } from "./peer.js";

export interface BroadcastGossipComponents {
  relay: Pick<Relay, "broadcasts" | "config">;
  peers: ReadonlyMap<string, Peer>;
  onForgery(peerId: string): void;
}

/** What no honest node passes on, whatever its rules and its clock. */
const FORGED: ResultCode[] = [
  "InvalidData",
  "InvalidSignature",
  "InvalidHashNonce",
  "AddressMismatch",
  "KeyMismatch",
];

export class BroadcastGossip {
  readonly topic: string;
  /** The bytes being checked, by peer and in all. */
  readonly #checking = new WeakMap<Peer, number>();
  #checkingBytes = 0;

  constructor(private readonly components: BroadcastGossipComponents) {
    this.topic = `tooldb-broadcasts/${components.relay.config.topic}`;
  }

  start(pubsub: GossipSub): void {
    const { topic } = this;
    pubsub.topicValidators.set(topic, (from, { data }) => this.#validate(from.toString(), data));
    pubsub.subscribe(topic);
    const { broadcasts } = this.components.relay;
    broadcasts.on("heard", (entry, source) => {
      // GossipSub itself passes on what came from a peer.
      if (source.kind === "node" && source !== GROUP) return;
      if (pubsub.getPeers().length === 0 || broadcasts.endsHere(entry)) return;
      pubsub.publish(topic, Buffer.from(entry.json)).catch(() => {});
    });
  }

  async #validate(id: string, data: Uint8Array): Promise<TopicValidatorResult> {
    const { components } = this;
    const { limits } = components.relay.config;
    const peer = components.peers.get(id);
    if (
      peer === undefined ||
      data.length > limits.broadcastBytes ||
      (this.#checking.get(peer) ?? 0) >= limits.inFlightBytes ||
      this.#checkingBytes >= limits.totalInFlightBytes
    ) {
      return TopicValidatorResult.Ignore;
    }
    this.#count(peer, data.length);
    const { result } = await components.relay.broadcasts
      .send(
        parseJson(new TextDecoder().decode(data)),
        { kind: "node", id },
        { member: peer.member },
      )
      .finally(() => this.#count(peer, -data.length));
    if (result === "Verified") return TopicValidatorResult.Accept;
    if (!FORGED.includes(result)) return TopicValidatorResult.Ignore;
    components.onForgery(id);
    return TopicValidatorResult.Reject;
  }

  #count(peer: Peer, bytes: number): void {
    this.#checking.set(peer, (this.#checking.get(peer) ?? 0) + bytes);
    this.#checkingBytes += bytes;
  }
}
