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
import { KeyedQueue } from "../util/keyed-queue.js";
import { sleep } from "../util/time.js";
import { admit, decide, isReplay, type Admission, type Trust } from "./decide.js";
import { Echoes } from "./echoes.js";
import type { Policy, Ticket } from "./policy.js";
import { Reads } from "./reads.js";
import { Turns } from "./turns.js";

export interface PipelineComponents {
  store: Store;
  /** It answers in the order in which it was asked. */
  signatures: { verify(record: SignedRecord): Promise<boolean> };
  /** Read anew for each write, so that a reload swaps both at once. */
  readonly policy: Policy;
  readonly hooks: { verifiers: Verifiers };
  now(): number;
  isBanned(author: string): boolean;
}

interface Write {
  entry: Entry;
  source: Source;
  trust: Trust;
}

/** An outcome that holds once `flushed` resolves. */
interface Decision {
  outcome: Outcome;
  flushed?: Promise<void>;
}

/** Most writes wait for nothing. A promise at each of their steps would double the garbage. */
type Deciding = Decision | Promise<Decision>;

export class Pipeline {
  /** Writes of one sender are decided in the order in which they came. */
  readonly #senders = new KeyedQueue();
  /** Writes to one key are decided one at a time. */
  readonly #keys = new KeyedQueue();
  /** Work that grows with what a key holds, and not with the record, is done in its source's turn. */
  readonly #turns = new Turns();
  readonly #latest: Reads;
  readonly #echoes: Echoes;

  constructor(
    private readonly components: PipelineComponents,
    private readonly limits: Limits,
  ) {
    this.#latest = new Reads(components, "latest");
    this.#echoes = new Echoes(components, this.#latest);
  }

  /** Resolves with `ok` only once the record, or what outranks it, is on disk. */
  async put(input: unknown, source: Source, trust: Trust = {}): Promise<Outcome> {
    const entry = checkShape(input, this.limits);
    if ("ok" in entry) return entry;
    let decision = this.#screen(entry, trust);
    if (decision === undefined) {
      if (!(await this.components.signatures.verify(entry.record))) {
        return refuse("InvalidSignature", "s is not the author's signature of h");
      }
      const write = { entry, source, trust };
      decision = await this.#senders.runNow(senderOf(write), () => this.#pace(write));
    } else if (decision.outcome.result === "InvalidHashNonce" && source.kind === "client") {
      const echo = await this.#turns.take(source.id, () => this.#echoes.matches(entry.record));
      if (echo) decision = this.#duplicate();
    }
    try {
      await decision.flushed;
      return decision.outcome;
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
    if (refusal) return { outcome: refusal };
    if (this.components.isBanned(record.a)) {
      return { outcome: refuse("AuthorDenied", "this author is banned") };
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

  #pace(write: Write): Deciding {
    const { components } = this;
    const { record } = write.entry;
    const decide = (): Deciding => this.#keys.runNow(record.k, () => this.#admit(write));
    const ticket =
      write.source.kind === "import"
        ? undefined
        : components.policy.ticket(record, components.now());
    return ticket ? this.#spend(ticket, write.source, decide) : decide();
  }

  async #spend(ticket: Ticket, source: Source, decide: () => Deciding): Promise<Decision> {
    if (ticket.waitMs > 0) {
      // A node sends the record again later. A stock client never does, so it is slowed instead.
      if (source.kind === "node" || ticket.waitMs > this.limits.rateWaitMs) {
        ticket.refund();
        return { outcome: rateLimited(ticket.waitMs) };
      }
      await sleep(ticket.waitMs);
    }
    const decision = await decide();
    // Otherwise anyone could use up an author's rate by replaying their old records.
    if (decision.outcome.result !== "Verified") ticket.refund();
    return decision;
  }

  #admit(write: Write): Deciding {
    const { store, hooks } = this.components;
    const { entry, source, trust } = write;
    if (entry.record.c === null && !hooks.verifiers.covers(entry.record.k)) {
      const admission = admit(store, entry, trust, this.components.now());
      if ("ok" in admission || !admission.held.at(-1)?.c) return this.#decide(entry, admission);
    }
    return this.#turns.take(source.id, () => this.#judge(write));
  }

  #judge({ entry, source, trust }: Write): Deciding {
    const { store, hooks } = this.components;
    const key = entry.record.k;
    const admission = admit(store, entry, trust, this.components.now());
    if ("ok" in admission || !hooks.verifiers.covers(key) || isReplay(store, entry, admission)) {
      const decision = this.#decide(entry, admission);
      // A value that lands behind a document loads none of it here, yet subscribers are sent all of
      // it. Merging it now charges the sender for that, or one commit could hold many such values.
      if (entry.record.c === null && decision.outcome.result === "Verified") this.#latest.json(key);
      return decision;
    }
    const previous = admission.held.length === 0 ? undefined : this.#latest.json(key);
    return hooks.verifiers.check(entry, previous, source).then((refusal) =>
      this.#turns.take(source.id, () =>
        // Meanwhile the signature may have come with another key, or the record been taken down.
        this.#decide(entry, refusal ?? admit(store, entry, trust, this.components.now())),
      ),
    );
  }

  #decide(entry: Entry, admission: Admission | Refusal): Decision {
    const { store } = this.components;
    const outcome = "ok" in admission ? admission : decide(store, entry, admission, this.limits);
    return outcome.ok ? { outcome, flushed: store.flushed() } : { outcome };
  }
}

/**
 * A node carries the writes of many authors, who should not wait for each other. A plugin may
 * write from inside a verifier, and so must not wait for its own earlier writes to other keys.
 */
function senderOf({ source: { kind, id }, entry: { record } }: Write): string {
  if (kind === "node") return `${id} ${record.a}`;
  return kind === "plugin" ? `${id} ${record.k}` : id;
}

function rateLimited(waitMs: number): Refusal {
  const seconds = Math.ceil(waitMs / 1000);
  return refuse("RateLimited", `this author writes too often; try again in ${seconds} s`);
}
