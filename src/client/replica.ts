import type { ErrorReporter } from "../hooks/call-safely.js";
import type { KeyListeners } from "../hooks/key-listeners.js";
import type { Source, Verifiers } from "../hooks/verifiers.js";
import type { RecordsMessage } from "../protocol/messages.js";
import { refuse, type Refusal } from "../protocol/results.js";
import type { Entry } from "../record/entry.js";
import { merge, versionOf, view, type Version } from "../record/merge.js";
import { isFrozen } from "../record/namespace.js";
import type { SignedRecord } from "../record/record.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { isObject } from "../util/json.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { checkRecord, checkSignature, type MergedDocuments } from "./authenticate.js";
import { ToolDbError } from "./errors.js";

export interface ReplicaComponents {
  verifiers: Verifiers;
  listeners: KeyListeners;
  report: ErrorReporter;
  /** The node that records now come from. */
  source(): Source;
  /** Asks the node for all of a key's records, and gives them to `take`. */
  fetch(key: string): Promise<unknown>;
}

/** What is known of a message of records, apart from what it says. */
export interface Delivery {
  /** Whether a key was asked for. */
  wanted(key: string): boolean;
  /** Whether it has all the records of each key in it. */
  whole: boolean;
  /** A `tick`. What listeners heard before it, they hear again. */
  since?: number;
}

type Head = Version & { entry: Entry };

interface Held {
  heads: Head[];
  /** When listeners heard of these heads, and when the key was last read whole. 0 is never. */
  announcedAt: number;
  wholeAt: number;
}

const CACHE_BYTES = 32 * 1024 * 1024;

/** The records that this client has verified lately, and the way in for new ones. */
export class Replica {
  readonly #held = new BoundedCache<string, Held>(CACHE_BYTES, ({ heads }) =>
    heads.reduce((bytes, { entry }) => bytes + 2 * entry.bytes, 0),
  );
  /** Our own writes on their way, by key and id. */
  readonly #own = new Map<string, Map<string, Entry>>();
  /** An app's verifier may read other keys, so it holds up only its own. */
  readonly #turns = new KeyedQueue();
  /** Signatures are checked side by side, and their records then go on in order of arrival. */
  #arrivals: Promise<unknown> = Promise.resolve();
  #clock = 1;

  constructor(
    private readonly components: ReplicaComponents,
    private readonly merged: MergedDocuments,
  ) {}

  tick(): number {
    return ++this.#clock;
  }

  /** A copy of what a key holds, with our own waiting writes counted in. */
  read<T>(key: string): SignedRecord<T> | undefined {
    let heads = this.#heldAt(key)?.heads ?? [];
    for (const entry of this.#own.get(key)?.values() ?? []) {
      if (!isRival(heads, entry)) heads = joined(heads, entry) ?? heads;
    }
    return heads.length > 0 ? (JSON.parse(viewJson(heads)) as SignedRecord<T>) : undefined;
  }

  newestTime(key: string): number {
    return this.#heldAt(key)?.heads.at(-1)?.t ?? 0;
  }

  expect(entry: Entry): void {
    const { k } = entry.record;
    this.#own.set(k, (this.#own.get(k) ?? new Map<string, Entry>()).set(entry.id, entry));
  }

  abandon({ record: { k }, id }: Entry): void {
    const own = this.#own.get(k);
    if (own?.delete(id) && own.size === 0) this.#own.delete(k);
  }

  /** A node has stored a write that was expected. */
  async confirm(entry: Entry): Promise<void> {
    await this.#inOrder([entry], (key, entries) => this.#apply(key, entries, false));
    this.abandon(entry);
  }

  /** The node has nothing at this key, not even what it once gave us. */
  async forget(key: string): Promise<void> {
    await this.#arrivals;
    await this.#turns.run(key, () => this.#held.delete(key));
  }

  /** Resolves once each record is refused, or held and announced. */
  take({ records, vouched }: RecordsMessage, delivery: Delivery): Promise<void> {
    const checked = (list: unknown, merged?: MergedDocuments): Promise<Entry | undefined>[] =>
      (Array.isArray(list) ? list : [])
        .filter((input) => isObject(input) && typeof input.k === "string")
        .filter(({ k }: SignedRecord) => delivery.wanted(k))
        .map((input: SignedRecord) => this.#authenticate(input, merged));
    return this.#inOrder(
      Promise.all([...checked(records), ...checked(vouched, this.merged)]),
      (key, entries) => this.#apply(key, entries, delivery.whole, delivery.since),
    );
  }

  async #authenticate(input: SignedRecord, merged?: MergedDocuments): Promise<Entry | undefined> {
    const entry = checkRecord(input, merged);
    if ("ok" in entry) return this.#refuse(input.k, entry);
    const { k } = entry.record;
    const known =
      this.#own.get(k)?.get(entry.id) ??
      this.#heldAt(k)?.heads.find(({ id }) => id === entry.id)?.entry;
    if (known) return known;
    const refusal = await checkSignature(entry.record);
    return refusal ? this.#refuse(k, refusal) : entry;
  }

  #refuse(key: string, { result, message }: Refusal): undefined {
    const text = `dropped the node's record for ${JSON.stringify(key)}: ${message}`;
    this.components.report(new ToolDbError(result, text, key));
  }

  async #inOrder(
    checked: Promise<(Entry | undefined)[]> | Entry[],
    apply: (key: string, entries: Entry[]) => Promise<void>,
  ): Promise<void> {
    const started = this.#arrivals.then(async () => {
      const byKey = new Map<string, Entry[]>();
      for (const entry of await checked) {
        if (entry) byKey.set(entry.record.k, [...(byKey.get(entry.record.k) ?? []), entry]);
      }
      return [...byKey].map(([key, entries]) => apply(key, entries));
    });
    this.#arrivals = started.catch(() => {});
    await Promise.all(await started);
  }

  async #apply(key: string, entries: Entry[], whole: boolean, since = 1): Promise<void> {
    const partial = await this.#turns.run(key, async () => {
      const held = await this.#join(key, entries);
      if (held === undefined) return false;
      if (whole) held.wholeAt = this.#clock;
      // One author's record need not have the other authors' changes.
      if (held.heads.at(-1)?.c && held.wholeAt < since) return held.announcedAt < since;
      this.#announce(key, since);
      return false;
    });
    if (!partial) return;
    await this.components.fetch(key).catch(() => {});
    this.#announce(key, since);
  }

  async #join(key: string, entries: Entry[]): Promise<Held | undefined> {
    const { verifiers } = this.components;
    let held = this.#heldAt(key);
    for (const entry of entries) {
      if (!entry.hashMatches && this.#needsProof(key)) {
        this.#refuse(key, refuse("InvalidHashNonce", "a verifier cannot judge a merged document"));
        continue;
      }
      // Nodes that saw rival claims settle on one, which may be older than what we hold.
      const before = held && !isRival(held.heads, entry) ? held.heads : [];
      const heads = joined(before, entry);
      if (heads === undefined) continue;
      if (verifiers.covers(key) && !this.#own.get(key)?.has(entry.id)) {
        const previous = before.length > 0 ? viewJson(before) : undefined;
        const shown = entry.hashMatches ? entry : { ...entry, json: viewJson([{ entry }]) };
        if (await verifiers.check(shown, previous, this.components.source())) continue;
      }
      held = { heads, announcedAt: 0, wholeAt: held?.wholeAt ?? 0 };
      this.#held.set(key, held);
    }
    return held;
  }

  /** A verifier makes a public key one that not everyone may write. */
  #needsProof(key: string): boolean {
    return this.merged === "public" && this.components.verifiers.covers(key);
  }

  /** What was believed before a verifier came to cover the key is forgotten. */
  #heldAt(key: string): Held | undefined {
    const held = this.#held.get(key);
    if (held?.heads.some(({ entry }) => !entry.hashMatches) && this.#needsProof(key)) {
      return void this.#held.delete(key);
    }
    return held;
  }

  #announce(key: string, since: number): void {
    const held = this.#heldAt(key);
    if (held === undefined || held.announcedAt >= since) return;
    held.announcedAt = this.#clock;
    this.components.listeners.trigger(key, () => JSON.parse(viewJson(held.heads)) as SignedRecord);
  }
}

function isRival(heads: Head[], { record: { k, a } }: Entry): boolean {
  return isFrozen(k) && heads.some(({ entry }) => entry.record.a !== a);
}

function joined(heads: Head[], entry: Entry): Head[] | undefined {
  return merge(heads, { ...versionOf(entry), entry }, (head) => head.entry);
}

function viewJson(heads: Pick<Head, "entry">[]): string {
  const entries = heads.map(({ entry }) => entry);
  const shown = view(entries);
  const vouched = entries.some(({ hashMatches, record }) => !hashMatches && record.c === shown?.c);
  return JSON.stringify(vouched ? { ...shown, vouched } : shown);
}
