import type { ErrorReporter } from "../hooks/call-safely.js";
import type { Source, Verifiers } from "../hooks/verifiers.js";
import type { RecordsMessage } from "../protocol/messages.js";
import { refuse, type Refusal } from "../protocol/results.js";
import type { Entry } from "../record/entry.js";
import { merge, versionOf } from "../record/merge.js";
import type { SignedRecord } from "../record/record.js";
import { isObject } from "../util/json.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { checkRecord, checkSignature, type MergedDocuments } from "./authenticate.js";
import { ToolDbError } from "./errors.js";
import { isRival, viewJson, type Head, type Held, type Holdings } from "./holdings.js";
import { inSlices } from "./slices.js";

export interface ReplicaComponents {
  holdings: Holdings;
  verifiers: Verifiers;
  report: ErrorReporter;
  /** Tells the app's listeners. Each call of `record` gives a copy. */
  announce(key: string, record: () => SignedRecord): void;
  /** The node that records now come from. */
  source(): Source;
  /** Asks the node for all of a key's records, and gives them to `take` in silence. */
  fetch(key: string): Promise<unknown>;
}

/** What is known of some records, apart from what they say. Times are ticks of the replica. */
export interface Delivery {
  /** Listeners hear again what they heard before this. With 0, they hear nothing. */
  since: number;
  /** Set if these are all that the node has at each of their keys: when it was asked. */
  askedAt?: number | undefined;
  /** A document that was last read whole before this is fetched. It defaults to `since`. */
  wholeSince?: number;
}

const MANY_RECORDS = 300;

/** Listeners hear what they have not heard. */
export const NEWS: Delivery = { since: 1 };
export const SILENT: Delivery = { since: 0 };

/** The way in for records: from a node, from the storage, and our own once they are accepted. */
export class Replica {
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
    this.#heldAt(key);
    const entries = this.components.holdings.entries(key);
    return entries.length > 0 ? (JSON.parse(viewJson(entries)) as SignedRecord<T>) : undefined;
  }

  /** Resolves once each record is refused, or held and announced. */
  take(
    { records, vouched }: Pick<RecordsMessage, "records" | "vouched">,
    wanted: (key: string) => boolean,
    delivery: Delivery,
  ): Promise<void> {
    const checked = async (list: unknown, merged?: MergedDocuments): Promise<unknown[]> => {
      const inputs = (Array.isArray(list) ? (list as SignedRecord[]) : []).filter(
        (input) => isObject(input) && typeof input.k === "string" && wanted(input.k),
      );
      const many = inputs.length >= MANY_RECORDS;
      return Promise.all(await inSlices(inputs, (one) => this.#authenticate(one, many, merged)));
    };
    const lists = Promise.all([checked(records), checked(vouched, this.merged)]);
    return this.#inOrder(
      lists.then((both) => both.flat().filter(Boolean) as Entry[]),
      delivery,
    );
  }

  /** A node has stored a write that was expected. */
  async confirm(entry: Entry): Promise<void> {
    const { holdings } = this.components;
    holdings.expect(entry, false);
    await this.#inOrder([entry], NEWS);
    holdings.abandon(entry);
  }

  /** Takes in what the storage has of these keys, as the app's verifiers allow. */
  async recall(keys: Iterable<string>): Promise<void> {
    const cold = [...keys].filter((key) => this.components.holdings.isCold(key));
    const thaw = (key: string): unknown => this.#turns.run(key, () => this.#join(key, []));
    await Promise.all(await inSlices(cold, thaw));
  }

  /** Tells the listeners what is held at these keys. `whole` says that the node has no more. */
  async announce(keys: string[], since: number, whole = false): Promise<void> {
    await inSlices(keys, (key) => {
      const held = this.#heldAt(key);
      if (held && whole) held.wholeAt = this.#clock;
      this.#announce(key, since);
    });
  }

  /** The node had nothing at these keys when it was asked, not even what it once gave us. */
  async forget(keys: string[], askedAt: number): Promise<void> {
    await this.#arrivals;
    const { holdings } = this.components;
    const drop = (key: string): void => {
      if (!holdings.at(key)?.heads.some(({ at }) => at >= askedAt)) holdings.set(key, undefined);
    };
    await Promise.all(await inSlices(keys, (key) => this.#turns.run(key, () => drop(key))));
  }

  async #authenticate(
    input: SignedRecord,
    many: boolean,
    merged?: MergedDocuments,
  ): Promise<Entry | undefined> {
    const entry = checkRecord(input, merged);
    if ("ok" in entry) return this.#refuse(input.k, entry);
    const known = this.components.holdings.find(input.k, entry.id);
    if (known) return known;
    const refusal = await checkSignature(entry.record, many);
    return refusal ? this.#refuse(input.k, refusal) : entry;
  }

  #refuse(key: string, { result, message }: Refusal): undefined {
    const text = `dropped the node's record for ${JSON.stringify(key)}: ${message}`;
    this.components.report(new ToolDbError(result, text, key));
  }

  async #inOrder(checked: Promise<Entry[]> | Entry[], delivery: Delivery): Promise<void> {
    const started = this.#arrivals.then(async () => {
      const byKey = new Map<string, Entry[]>();
      for (const entry of await checked) {
        const { k } = entry.record;
        if (!byKey.get(k)?.push(entry)) byKey.set(k, [entry]);
      }
      return inSlices([...byKey], ([key, entries]) => this.#apply(key, entries, delivery));
    });
    this.#arrivals = started.catch(() => {});
    await Promise.all(await started);
  }

  async #apply(key: string, entries: Entry[], delivery: Delivery): Promise<void> {
    const { since, askedAt, wholeSince = since } = delivery;
    const partial = await this.#turns.run(key, async () => {
      const held = await this.#join(key, entries, askedAt);
      if (held === undefined) return false;
      if (askedAt) held.wholeAt = this.#clock;
      // One record need not have the changes of the others.
      if (held.heads.at(-1)?.c && held.wholeAt < wholeSince) return held.announcedAt < wholeSince;
      this.#announce(key, since);
      return false;
    });
    if (!partial) return;
    await this.components.fetch(key).catch(() => {});
    this.#announce(key, since);
  }

  async #join(key: string, entries: Entry[], askedAt = 0): Promise<Held | undefined> {
    const { holdings, verifiers } = this.components;
    const held = this.#heldAt(key);
    const given = new Set(entries.map(({ id }) => id));
    // What the node no longer has was removed, or has expired. Only a value that a node gave this
    // very client is not given up for an older one.
    const stands = ({ c, id, at }: Head): boolean =>
      (c === null && at > 0) || at >= askedAt || given.has(id);
    const stored = holdings.thaw(key);
    let heads = held?.heads ?? [];
    if (!heads.every(stands)) heads = heads.filter(stands);

    for (const entry of [...stored, ...entries]) {
      const head = { ...versionOf(entry), entry, at: given.has(entry.id) ? this.#clock : 0 };
      const same = heads.find(({ id }) => id === entry.id);
      if (same) same.at = Math.max(same.at, head.at);
      if (same || !stands(head)) continue;
      if (!entry.hashMatches && this.#needsProof(key)) {
        this.#refuse(key, refuse("InvalidHashNonce", "a verifier cannot judge a merged document"));
        continue;
      }
      // Nodes that saw rival claims settle on one, which may be older than what we hold.
      const before = isRival(heads, entry) ? [] : heads;
      const joined = merge(before, head, (version) => version.entry);
      if (joined === undefined) continue;
      if (verifiers.covers(key) && !holdings.own(key, entry.id)) {
        const previous = before.length > 0 ? headsJson(before) : undefined;
        const shown = entry.hashMatches ? entry : { ...entry, json: viewJson([entry]) };
        if (await verifiers.check(shown, previous, this.components.source())) continue;
      }
      heads = joined;
    }

    const same = heads === held?.heads;
    const next = same ? held : { heads, announcedAt: 0, wholeAt: held?.wholeAt ?? 0 };
    if (!same || holdings.isCold(key)) holdings.set(key, heads.length > 0 ? next : undefined);
    return holdings.at(key);
  }

  /** A verifier makes a public key one that not everyone may write. */
  #needsProof(key: string): boolean {
    return this.merged === "public" && this.components.verifiers.covers(key);
  }

  /** What was believed before a verifier came to cover the key is forgotten. */
  #heldAt(key: string): Held | undefined {
    const { holdings } = this.components;
    const held = holdings.at(key);
    if (held?.heads.some(({ entry }) => !entry.hashMatches) && this.#needsProof(key)) {
      return void holdings.set(key, undefined);
    }
    return held;
  }

  #announce(key: string, since: number): void {
    const held = this.#heldAt(key);
    if (held === undefined || held.announcedAt >= since) return;
    held.announcedAt = this.#clock;
    this.components.announce(key, () => JSON.parse(headsJson(held.heads)) as SignedRecord);
  }
}

function headsJson(heads: Head[]): string {
  return viewJson(heads.map(({ entry }) => entry));
}
