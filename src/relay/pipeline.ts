// The one road of every write:
//
//   shape → time → namespace → work and hash → rules → signature → rate → replay → owner
//         → custom verifiers → decide → commit and flush
import type { Limits } from "../config/limits.js";
import type { Source, Verifiers } from "../hooks/verifiers.js";
import { accept, refuse, type Outcome, type Refusal } from "../protocol/results.js";
import { checkHash, checkNamespace, checkShape, checkTime, checkWork } from "../record/check.js";
import type { Entry } from "../record/entry.js";
import type { SignedRecord } from "../record/record.js";
import type { Store } from "../store/store.js";
import { canonicalJson } from "../util/json.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { sleep } from "../util/time.js";
import { admit, decide, isReplay, type Trust } from "./decide.js";
import type { Policy } from "./policy.js";
import { Reads } from "./reads.js";

export interface PipelineComponents {
  store: Store;
  signatures: { verify(record: SignedRecord): Promise<boolean> };
  /** Read anew for each write, so that a reload swaps both at once. */
  readonly policy: Policy;
  readonly hooks: { verifiers: Verifiers };
  now(): number;
}

/** An outcome that holds once `flushed` resolves. */
interface Decision {
  outcome: Outcome;
  flushed?: Promise<void>;
}

export class Pipeline {
  /** Writes of one sender are decided in the order in which they came. */
  readonly #senders = new KeyedQueue();
  /** Writes to one key are decided one at a time. */
  readonly #keys = new KeyedQueue();
  readonly #latest: Reads;

  constructor(
    private readonly components: PipelineComponents,
    private readonly limits: Limits,
  ) {
    this.#latest = new Reads(components, "latest");
  }

  /** Resolves with `ok` only once the record, or what outranks it, is on disk. */
  async put(input: unknown, source: Source, trust: Trust = {}): Promise<Outcome> {
    const entry = checkShape(input, this.limits);
    if ("ok" in entry) return entry;
    const { outcome, flushed } =
      this.#screen(entry, trust) ?? (await this.#verify(entry, source, trust));
    try {
      await flushed;
      return outcome;
    } catch {
      return refuse("StorageFailed", "the node could not write to its disk; try again later");
    }
  }

  /** Settles what needs no signature check: the cheap refusals, and records already held. */
  #screen(entry: Entry, trust: Trust): Decision | undefined {
    const { store, policy } = this.components;
    const { record } = entry;
    const now = this.components.now();
    const refusal =
      checkTime(record, now) ??
      checkNamespace(record) ??
      checkWork(record, policy.powFor(record.k)) ??
      checkHash(entry, trust.vouched) ??
      policy.check(entry, now);
    if (refusal) {
      const echo = refusal.result === "InvalidHashNonce" && this.#isMergedView(record);
      return echo ? this.#duplicate() : { outcome: refusal };
    }

    const head = store.latest.heads(record.k).find(({ id }) => id === entry.id);
    if (head === undefined || store.latest.json(head) !== entry.json) return undefined;
    const earlier =
      trust.seen !== undefined && trust.seen < (store.latest.owner(record.k)?.seen ?? 0);
    return earlier ? undefined : this.#duplicate();
  }

  #duplicate(): Decision {
    return { outcome: accept("Duplicate"), flushed: this.components.store.flushed() };
  }

  /** Stock clients echo the merged documents that they are given, whose `t` may have been raised. */
  #isMergedView(record: SignedRecord): boolean {
    if (record.c === null) return false;
    const held = this.#latest.record(record.k);
    if (held?.h !== record.h || record.t < held.t) return false;
    return canonicalJson(held) === canonicalJson({ ...record, t: held.t });
  }

  /** Signatures are checked side by side, and the records then take their turns. */
  #verify(entry: Entry, source: Source, trust: Trust): Promise<Decision> {
    const { record } = entry;
    const signed = this.components.signatures.verify(record);
    return this.#senders.run(senderOf(source, record), async () => {
      if (!(await signed)) {
        return { outcome: refuse("InvalidSignature", "s is not the author's signature of h") };
      }
      const { policy } = this.components;
      const ticket =
        source.kind === "import" ? undefined : policy.ticket(record, this.components.now());
      if (ticket?.waitMs) {
        // A node sends the record again later. A stock client never does, so it is slowed instead.
        if (source.kind === "node" || ticket.waitMs > this.limits.rateWaitMs) {
          ticket.refund();
          return { outcome: rateLimited(ticket.waitMs) };
        }
        await sleep(ticket.waitMs);
      }
      const decision = await this.#keys.run(record.k, () => this.#decide(entry, source, trust));
      // Otherwise anyone could use up an author's rate by replaying their old records.
      if (decision.outcome.result !== "Verified") ticket?.refund();
      return decision;
    });
  }

  async #decide(entry: Entry, source: Source, trust: Trust): Promise<Decision> {
    const { store, hooks } = this.components;
    const key = entry.record.k;
    let admission = admit(store, entry, trust, this.components.now());
    if ("ok" in admission) return { outcome: admission };

    if (hooks.verifiers.covers(key) && !isReplay(store, entry, admission)) {
      const previous = admission.held.length === 0 ? undefined : this.#latest.json(key);
      const refusal = await hooks.verifiers.check(entry, previous, source);
      // Meanwhile the signature may have come with another key, or the record been taken down.
      admission = refusal ?? admit(store, entry, trust, this.components.now());
      if ("ok" in admission) return { outcome: admission };
    }
    const outcome = decide(store, entry, admission, this.limits);
    return outcome.ok ? { outcome, flushed: store.flushed() } : { outcome };
  }
}

/**
 * A node carries the writes of many authors, who should not wait for each other. A plugin may
 * write from inside a verifier, and so must not wait for its own earlier writes to other keys.
 */
function senderOf({ kind, id }: Source, { a, k }: SignedRecord): string {
  if (kind === "node") return `${id} ${a}`;
  return kind === "plugin" ? `${id} ${k}` : id;
}

function rateLimited(waitMs: number): Refusal {
  const seconds = Math.ceil(waitMs / 1000);
  return refuse("RateLimited", `this author writes too often; try again in ${seconds} s`);
}
