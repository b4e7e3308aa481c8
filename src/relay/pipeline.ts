// The one road of every write.
import type { Limits } from "../config/limits.js";
import type { Source, Verifiers } from "../hooks/verifiers.js";
import { accept, refuse, type Outcome, type Refusal } from "../protocol/results.js";
import { checkHash, checkNamespace, checkTime, checkWork } from "../record/check.js";
import { decide, ownerOf, type Terms } from "../record/decide.js";
import type { Entry } from "../record/entry.js";
import { heldAs } from "../record/holding.js";
import type { SignedRecord } from "../record/record.js";
import { Draft, type State } from "../record/state.js";
import { StoreFailure, type Store } from "../store/store.js";
import { Locks } from "../util/locks.js";
import { run, wait, type Maybe, type Steps } from "../util/maybe.js";
import { sleep } from "../util/time.js";
import type { Policy, Ticket } from "./policy.js";
import type { Readiness } from "./readiness.js";
import { viewIn } from "./reads.js";
import { Turns } from "./turns.js";

export interface PipelineComponents {
  store: Store;
  /** It answers in the order in which it was asked. */
  signatures: { verify(record: SignedRecord): Promise<boolean> };
  readiness: Readiness;
  /** Read anew for each write, so that a reload swaps both at once. */
  readonly policy: Policy;
  readonly hooks: { verifiers: Verifiers };
  now(): number;
  isBanned(author: string): boolean;
}

/** What the operator, or a member of the cluster, says about a record. */
export interface Trust extends Pick<Terms, "member" | "seen"> {
  /** A stock server merged this CRDT document, so its hash need not match. */
  vouched?: boolean | undefined;
  /** The custom verifiers have passed it. */
  approved?: boolean | undefined;
  /** Its signature has been checked. */
  signed?: boolean | undefined;
  /** Asked of a record whose hash does not match: whether it only repeats what the key holds. */
  isEcho?: ((record: SignedRecord) => Maybe<boolean>) | undefined;
}

interface Write {
  entry: Entry;
  source: Source;
  trust: Trust;
}

interface Decided {
  outcome: Outcome;
  /** It added a record or a row of the replay guard, and so counts against its author's rate. */
  counts?: boolean;
}

export const STORAGE_FAILED = refuse(
  "StorageFailed",
  "the node could not write to its store; try again later",
);

const BANNED = refuse("AuthorDenied", "this author is banned");

export class Pipeline {
  /** Writes of one sender are decided in the order in which they came. */
  readonly #senders = new Locks();
  /** Writes to one key are decided one at a time. */
  readonly #keys = new Locks();
  /** Work that grows with what a key holds, and not with the record, is done in its source's turn. */
  readonly #turns = new Turns();

  constructor(
    private readonly components: PipelineComponents,
    private readonly limits: Limits,
  ) {}

  /** Resolves with `ok` only once the record, or what outranks it, is on disk. */
  async put(input: unknown, source: Source, trust: Trust = {}): Promise<Outcome> {
    const entry = this.components.store.dialect.read(input, this.limits);
    if ("ok" in entry) return entry;
    try {
      return await run(this.#put({ entry, source, trust }));
    } catch (error) {
      if (error instanceof StoreFailure) return STORAGE_FAILED;
      throw error;
    }
  }

  /** The checks of a record that is to be passed on and not stored. It counts against the rate. */
  async check(entry: Entry, source: Source, trust: Trust = {}): Promise<Refusal | undefined> {
    const write = { entry, source, trust };
    return (
      this.#checkRules(write) ??
      (await this.#checkSignature(write)) ??
      (await this.#waitForRate(this.#takeTicket(write), source))
    );
  }

  *#put(write: Write): Steps<Outcome> {
    const { store, readiness } = this.components;
    const { entry, source, trust } = write;

    const broken = this.#checkRules(write);
    if (broken) return (yield* this.#isEcho(write, broken)) ? accept("Duplicate") : broken;

    // A record that is held already costs no signature check, and nothing of its author's rate.
    const known = yield* wait(store.load((state) => lookUp(state, entry)));
    if (known.held && !trust.member && trust.seen === undefined) {
      const held = (state: State): unknown =>
        heldAs(state, entry, state.get("keys", entry.record.k));
      if (yield* wait(store.commit(held))) return accept("Duplicate");
    }
    const forged = known.held ? undefined : yield* wait(this.#checkSignature(write));
    if (forged) return forged;

    const sender = senderOf(write);
    let ticket: Ticket | undefined;
    let committed: Promise<Decided | undefined>;
    yield* wait(this.#senders.enter(sender));
    try {
      ticket = known.held ? undefined : this.#takeTicket(write);
      const limited = yield* wait(this.#waitForRate(ticket, source));
      if (limited) return limited;
      if (known.unclaimed && source.kind === "client") yield* wait(readiness.waiting);
      committed = (yield* this.#verifyAndCommit(write, known.document)).committed;
    } finally {
      this.#senders.leave(sender);
    }

    let decided: Decided | undefined;
    try {
      while (!(decided = yield* wait(committed))) {
        committed = (yield* this.#verifyAndCommit(write, true)).committed;
      }
      return decided.outcome;
    } finally {
      // Otherwise anyone could use up an author's rate by replaying their old records.
      if (!decided?.counts) ticket?.refund();
    }
  }

  #checkRules({ entry, trust }: Write): Refusal | undefined {
    const { policy } = this.components;
    const { record } = entry;
    const now = this.components.now();
    return (
      checkTime(record, now) ??
      checkNamespace(record) ??
      checkWork(record, policy.powFor(record.k)) ??
      checkHash(entry, trust.vouched) ??
      policy.check(entry, now) ??
      (this.components.isBanned(record.a) ? BANNED : undefined)
    );
  }

  *#isEcho({ entry, source, trust: { isEcho } }: Write, { result }: Refusal): Steps<boolean> {
    if (result !== "InvalidHashNonce" || !isEcho) return false;
    return yield* wait(this.#turns.take(source.id, () => isEcho(entry.record)));
  }

  #checkSignature({ entry, trust }: Write): Maybe<Refusal | undefined> {
    if (trust.signed) return undefined;
    return this.components.signatures.verify(entry.record).then(refuseUnless);
  }

  #takeTicket({ entry, source, trust }: Write): Ticket | undefined {
    if (trust.member || source.kind === "import") return undefined;
    return this.components.policy.ticket(entry.record, this.components.now());
  }

  #waitForRate(ticket: Ticket | undefined, source: Source): Maybe<Refusal | undefined> {
    if (!ticket?.waitMs) return undefined;
    // A node sends the record again later. A stock client never does, so it is slowed instead.
    if (source.kind !== "node" && ticket.waitMs <= this.limits.rateWaitMs) {
      return sleep(ticket.waitMs).then(() => undefined);
    }
    ticket.refund();
    const seconds = Math.ceil(ticket.waitMs / 1000);
    return refuse("RateLimited", `this author writes too often; try again in ${seconds} s`);
  }

  /**
   * Returns once the commit is under way, so that the next write need not wait for the disk. That
   * gives undefined if the key is no longer what the verifiers saw, and they must be asked again.
   */
  *#verifyAndCommit(
    write: Write,
    document: boolean,
  ): Steps<{ committed: Promise<Decided | undefined> }> {
    const { store } = this.components;
    const { entry, source, trust } = write;
    const key = entry.record.k;
    yield* wait(this.#keys.enter(key));
    try {
      const { verifiers } = this.components.hooks;
      const load = (): Maybe<Question> => store.load((state) => this.#question(state, write));
      const question =
        !trust.approved && verifiers.covers(key)
          ? yield* wait(this.#turns.take(source.id, load))
          : undefined;
      const refusal = question?.needed
        ? yield* wait(verifiers.check(entry, question.previous, source))
        : undefined;
      if (refusal) return { committed: Promise.resolve({ outcome: refusal }) };

      const commit = (): { committed: Promise<Decided | undefined> } => ({
        committed: store.commit((draft) => this.#decide(draft, write, question)),
      });
      const cheap = !question && !document && entry.record.c === null;
      return cheap ? commit() : yield* wait(this.#turns.take(source.id, commit));
    } finally {
      this.#keys.leave(key);
    }
  }

  #question(state: State, write: Write): Question {
    const { k: key, a: author } = write.entry.record;
    const trial = new Draft(state);
    const { outcome, outranking = [] } = decide(trial, write.entry, this.#terms(write));
    // Anyone can send what an author has since replaced, so no verifier may count it against them.
    const replayed = outranking.every(({ seq }) => trial.entry(seq).record.a === author);
    const needed = outcome.ok && (outcome.result === "Verified" || !replayed);
    // An earlier claim empties the key.
    const horizon = this.components.policy.horizon(key, this.components.now());
    const shown = needed && !trial.loosened.includes(key);
    return {
      needed,
      previous: shown ? viewIn(state, key, horizon) : undefined,
      version: versionIn(state, key),
    };
  }

  #decide(draft: Draft, write: Write, question: Question | undefined): Decided | undefined {
    const { record } = write.entry;
    if (question && question.version !== versionIn(draft, record.k)) return undefined;
    // The sweep may have passed its time while it waited.
    const expired = this.components.policy.checkAge(record, this.components.now());
    if (expired) return { outcome: expired };
    const { outcome } = decide(draft, write.entry, this.#terms(write));
    const counts = outcome.result === "Verified" || draft.rows.placements !== undefined;
    // What kept it from the verifiers, such as a full store, has passed.
    if (outcome.result !== "Verified" || question?.needed !== false) return { outcome, counts };
    draft.clear();
    return undefined;
  }

  #terms({ trust: { member, seen } }: Write): Terms {
    return { now: this.components.now(), limits: this.limits, member, seen };
  }
}

/** What the verifiers are to be asked about a write. */
interface Question {
  needed: boolean;
  previous: string | undefined;
  version: string;
}

function versionIn(state: State, key: string): string {
  const holding = state.get("keys", key);
  return `${holding?.newest.seq} ${holding?.revised}`;
}

function lookUp(state: State, entry: Entry): Record<"held" | "document" | "unclaimed", boolean> {
  const key = entry.record.k;
  const holding = state.get("keys", key);
  const head = heldAs(state, entry, holding);
  return {
    held: head !== undefined && state.json(head.seq) === entry.json,
    document: Boolean(holding?.newest.c ?? holding?.document),
    unclaimed: state.dialect.needsClaim(key) && !ownerOf(state, key),
  };
}

function refuseUnless(valid: boolean): Refusal | undefined {
  return valid ? undefined : refuse("InvalidSignature", "s is not the author's signature of h");
}

/**
 * A node carries the writes of many authors, who should not wait for each other. A plugin may
 * write from inside a verifier, and so must not wait for its own earlier writes to other keys.
 */
function senderOf({ source: { kind, id }, entry: { record } }: Write): string {
  if (kind === "node") return `${id} ${record.a}`;
  return kind === "plugin" ? `${id} ${record.k}` : id;
}
