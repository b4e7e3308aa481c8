import { throttled, type LogLine } from "../log.js";
import type { Outcome, ResultCode } from "../protocol/results.js";
import type { SignedRecord } from "../record/record.js";
import { readFact } from "../record/sound.js";
import type { Relay } from "../relay/relay.js";
import { BoundedCache } from "../util/bounded-cache.js";
import type { Parcel, Parcels } from "./parcels.js";
import type { MeshStats } from "./stats.js";

/** The peer that a parcel came from. */
export interface Sender {
  readonly id: string;
  /** It has shown the cluster's secret. */
  readonly member: boolean;
  conflicts: number;
}

export interface IntakeComponents {
  relay: Pick<Relay, "put" | "learn" | "store" | "config" | "log">;
  parcels: Parcels;
  stats: MeshStats;
  onForgery(peerId: string): void;
}

export type Taken = Outcome & { forged: boolean; key?: string | undefined };

const REMEMBERED_CONFLICTS = 10_000;

/** Takes other nodes' records through the pipeline, and judges their senders by the result. */
export class Intake {
  /** The signatures of the records that are in the pipeline now. */
  readonly #arriving = new Set<unknown>();
  readonly #conflicts = new BoundedCache<string, true>(REMEMBERED_CONFLICTS);
  readonly #logConflict: LogLine;

  constructor(private readonly components: IntakeComponents) {
    this.#logConflict = throttled(components.relay.log, "warn");
  }

  /** Whether a record that is being committed came from a node. */
  brought({ s }: SignedRecord): boolean {
    return this.#arriving.has(s);
  }

  /** Takes what a peer sent when it was asked for an item: a record, or a member's fact. */
  async takeItem(sender: Sender, input: unknown): Promise<Taken> {
    const fact = sender.member ? readFact(input) : undefined;
    if (fact === undefined) return this.take(sender, input);
    const outcome = await this.components.relay.learn(fact);
    return { forged: false, key: "claim" in fact ? fact.claim.key : undefined, ...outcome };
  }

  async take(sender: Sender, input: unknown): Promise<Taken> {
    const { components } = this;
    const parcel = components.parcels.unpack(input);
    const record = components.relay.store.dialect.glance(parcel.record) as unknown as SignedRecord;
    const { member } = sender;
    const checked = member && components.relay.config.mesh.trustCluster;
    const { seen, vouched } = parcel.trust;
    const trust = { seen, vouched, member, approved: checked, signed: checked };

    this.#arriving.add(record.s);
    const outcome = await components.relay
      .put(parcel.record, { kind: "node", id: sender.id }, trust)
      .finally(() => this.#arriving.delete(record.s));
    const { result } = outcome;
    if (result === "Verified") components.stats.storedRecords++;
    if (result === "CantOverwrite" && parcel.trust.seen === undefined) {
      this.#noteConflict(sender, record);
    }
    const forged = isForged(result, parcel, record);
    if (forged) components.onForgery(sender.id);
    return { forged, key: typeof record.k === "string" ? record.k : undefined, ...outcome };
  }

  #noteConflict(sender: Sender, { k: key, a: author }: SignedRecord): void {
    const conflict = `${sender.id} ${author} ${key}`;
    if (this.#conflicts.get(conflict)) return;
    this.#conflicts.set(conflict, true);
    sender.conflicts++;
    this.components.stats.conflicts++;
    this.#logConflict(
      { key, author, peer: sender.id },
      "a peer has another owner for a frozen key",
    );
  }
}

/** Whether no honest node could have sent it, whatever its rules, its clock and its history. */
function isForged(result: ResultCode, { merged }: Parcel, { n, c }: SignedRecord): boolean {
  switch (result) {
    case "InvalidData":
    case "InvalidSignature":
    case "AddressMismatch":
      return true;
    case "InvalidHashNonce":
      return !merged || c === null;
    case "KeyMismatch":
      return typeof n === "string";
    default:
      return false;
  }
}
