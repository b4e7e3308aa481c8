// New records travel in batches over GossipSub: one parcel to a line, unsigned.
import { hash } from "node:crypto";
import { gossipsub, StrictNoSign, TopicValidatorResult, type GossipSub } from "@libp2p/gossipsub";
import type { Limits } from "../config/limits.js";
import type { Stored } from "../record/state.js";
import { parseJson } from "../util/json.js";
import { wait, type Steps } from "../util/maybe.js";
import type { BroadcastGossip } from "./broadcast-gossip.js";
import type { Intake } from "./intake.js";
import type { Nudges } from "./nudges.js";
import type { Parcels } from "./parcels.js";
import type { Peer } from "./peer.js";
import type { MeshStats } from "./stats.js";

export interface GossipComponents {
  broadcasts: BroadcastGossip;
  intake: Intake;
  parcels: Parcels;
  nudges: Nudges;
  stats: MeshStats;
  peer(id: string): Peer | undefined;
  strikes(peerId: string): number;
}

/** Fixed, so that nodes with different limits still take each other's batches. */
const BATCH_BYTES = 256 * 1024;
const BATCH_RECORDS = 512;
/** GossipSub may put several batches into one frame. */
const FRAME_BYTES = 4 * 1024 * 1024;
const NEWLINE = 10;

export class Gossip {
  readonly #topic: string;
  #pubsub: GossipSub | undefined;
  readonly #published = new WeakSet<Uint8Array>();
  /** The bytes in the pipeline, by peer and in all. GossipSub itself has no back-pressure. */
  readonly #checking = new WeakMap<Peer, number>();
  #checkingBytes = 0;

  constructor(
    private readonly components: GossipComponents,
    topic: string,
    private readonly limits: Limits,
  ) {
    this.#topic = `tooldb/${topic}`;
  }

  service(): ReturnType<typeof gossipsub> {
    const { components } = this;
    return gossipsub({
      globalSignaturePolicy: StrictNoSign,
      msgIdFn: ({ topic, data }) => {
        // The only place that sees every copy of a batch.
        if (topic === this.#topic && !this.#published.has(data))
          components.stats.gossipRecords += countLines(data);
        return hash("sha256", data, "buffer");
      },
      allowedTopics: [this.#topic, components.broadcasts.topic],
      fallbackToFloodsub: false,
      allowPublishToZeroTopicPeers: true,
      ignoreDuplicatePublishError: true,
      batchPublish: true,
      tagMeshPeers: false,
      // Reconciliation repairs what gossip misses, so a thin mesh with few copies is enough.
      ...{ D: 4, Dlo: 3, Dhi: 8, Dscore: 2, Dout: 1 },
      seenTTL: 30_000,
      maxInboundDataLength: FRAME_BYTES,
      maxOutboundBufferSize: this.limits.unsentBytes,
      scoreParams: {
        appSpecificScore: (peerId) => -components.strikes(peerId),
        // Nodes behind one proxy share an address.
        IPColocationFactorWeight: 0,
        retainScore: 60_000,
      },
    });
  }

  start(pubsub: GossipSub): void {
    this.#pubsub = pubsub;
    pubsub.topicValidators.set(this.#topic, (from, { data }) =>
      this.#validate(from.toString(), data),
    );
    pubsub.subscribe(this.#topic);
    this.components.broadcasts.start(pubsub);
  }

  /** Sends out those of a commit's records that were written at this node. */
  *publish(stored: readonly Stored[]): Steps<void> {
    const { intake, parcels, nudges } = this.components;
    let lines: string[] = [];
    let bytes = 0;
    for (const { entry } of stored.filter(({ entry }) => !intake.brought(entry.record))) {
      if (entry.bytes > BATCH_BYTES / 2) {
        nudges.urgent();
        continue;
      }
      const line = yield* wait(parcels.pack(entry.json));
      bytes += entry.bytes + line.length - entry.json.length + 1;
      if (lines.push(line) < BATCH_RECORDS && bytes < BATCH_BYTES / 4) continue;
      this.#send(lines);
      [lines, bytes] = [[], 0];
    }
    if (lines.length > 0) this.#send(lines);
  }

  #send(lines: string[]): void {
    const data = Buffer.from(lines.join("\n"));
    this.#published.add(data);
    this.#pubsub?.publish(this.#topic, data).catch(() => this.components.nudges.urgent());
  }

  /** GossipSub passes a batch on whole, or not at all. */
  async #validate(from: string, data: Uint8Array): Promise<TopicValidatorResult> {
    const { intake, nudges, stats } = this.components;
    const peer = this.components.peer(from);
    // One that is still being greeted loses nothing: its first round follows.
    if (peer === undefined) return TopicValidatorResult.Ignore;
    if (
      data.length > BATCH_BYTES ||
      countLines(data) > BATCH_RECORDS ||
      (this.#checking.get(peer) ?? 0) >= this.limits.inFlightBytes ||
      this.#checkingBytes >= this.limits.totalInFlightBytes
    ) {
      stats.droppedBatches++;
      peer.pull();
      return TopicValidatorResult.Ignore;
    }

    this.#count(peer, data.length);
    const lines = Buffer.from(data.buffer, data.byteOffset, data.length).toString().split("\n");
    const taken = await Promise.all(
      lines.map((line) => intake.take(peer, parseJson(line))),
    ).finally(() => this.#count(peer, -data.length));

    const anyNew = taken.some(({ result }) => result === "Verified");
    if (anyNew && taken.every(({ ok }) => ok)) return TopicValidatorResult.Accept;
    if (anyNew) nudges.urgent();
    const forged = taken.some((outcome) => outcome.forged);
    return forged ? TopicValidatorResult.Reject : TopicValidatorResult.Ignore;
  }

  #count(peer: Peer, bytes: number): void {
    this.#checking.set(peer, (this.#checking.get(peer) ?? 0) + bytes);
    this.#checkingBytes += bytes;
  }
}

function countLines(data: Uint8Array): number {
  let lines = 1;
  for (let at = -1; (at = data.indexOf(NEWLINE, at + 1)) !== -1;) lines++;
  return lines;
}
