// Pulls what one peer has and this node lacks.
import type { Outcome } from "../protocol/results.js";
import { within } from "../util/time.js";
import { Memory, type Tally } from "./memory.js";
import { findMissing, printOf, type Ask, type Description, type ItemSet } from "./reconcile.js";

export interface Print {
  fingerprint: string;
  /** A node of the first release does not say. */
  count?: number | undefined;
}

/** The print of the peer's records, and more. */
export interface Root extends Print {
  era: number;
  behind?: boolean | undefined;
  /** For a member: the prints of its claims, its placements and its removals. */
  facts?: Print[] | undefined;
}

/** The peer, as catching up sees it. */
export interface Remote {
  root(): Promise<Root>;
  describe(asks: Ask[]): Promise<Description[]>;
  /** Parcels for the first of `items`, at least one. Null stands for one that is gone. */
  fetch(items: string[]): Promise<unknown[]>;
}

export interface CatchUpComponents {
  items: ItemSet;
  remote: Remote;
  /** Whether the peer has shown the cluster's secret. */
  member: boolean;
  /** Runs a parcel through the pipeline. */
  take(parcel: unknown): Promise<Outcome & { key?: string | undefined }>;
  /** What is being fetched from any peer, so that several peers do not all send one record. */
  fetching: Map<string, Promise<unknown>>;
  now: () => number;
}

/**
 * How many facts only one of two nodes has, by why: the code with which this node refuses them,
 * `NotAtPeer` for those that the peer lacks, and `InTransit` for those that came since the round.
 */
export type Differences = Tally & { NotAtPeer?: number; InTransit?: number };

export const ITEMS_PER_FETCH = 256;
export const FETCHES_AT_ONCE = 4;
/** How long a fetch from another peer may keep this one waiting. */
const DEFER_MS = 1000;
const LOOSENED_KEYS = 10_000;

export class CatchUp {
  #memory: Memory;
  /** Undefined once there are too many to tell apart. */
  #loosened: Set<string> | undefined = new Set();

  constructor(private readonly components: CatchUpComponents) {
    this.#memory = new Memory(components.member);
  }

  /** When a round would have something to try again. */
  get due(): number {
    return this.#memory.due;
  }

  /** Anything that was refused may now be taken, since the rules have changed. */
  forget(): void {
    this.#memory = new Memory(this.components.member);
  }

  /** What was refused for the state of these keys may now be taken. */
  loosen(keys: readonly string[]): void {
    for (const key of keys) this.#loosened?.add(key);
    if ((this.#loosened?.size ?? 0) > LOOSENED_KEYS) this.#loosened = undefined;
  }

  /** Whatever a failed round has stored stays, so the next one goes on from there. */
  async round(): Promise<{ differences: Differences; behind: boolean }> {
    const { items, remote, member, now } = this.components;
    if (now() >= this.#memory.expires)
      this.#memory = new Memory(member, this.#memory.overflows + 1);
    const [memory, loosened] = [this.#memory, this.#loosened];
    this.#loosened = new Set();
    memory.begin(now(), (key) => loosened?.has(key) ?? true);

    const root = await remote.root();
    let entered = false;
    // One kind after another: most claims and placements follow from the records, once those are in.
    for (const [kind, { fingerprint }] of this.#prints(root).entries()) {
      const missing = findMissing(items, {
        range: String(kind),
        root: fingerprint,
        describe: (asks) => ((entered = true), remote.describe(asks)),
        enter: (...range) => memory.enter(...range),
      });
      await this.#fetchAll(memory, missing);
    }
    const differences = await this.#compare(entered ? await remote.root() : root, memory.end());
    return { differences, behind: root.behind === true };
  }

  /** By kind. */
  #prints(root: Root): Print[] {
    return [root, ...((this.components.member && root.facts) || [])];
  }

  async #compare(root: Root, refused: Tally): Promise<Differences> {
    const kinds = await this.components.items.split("");
    const pairs = this.#prints(root).map((theirs, kind) => ({
      theirs,
      ours: printOf(kinds.get(String(kind))),
    }));
    if (pairs.every(({ theirs, ours }) => theirs.fingerprint === ours.fingerprint)) return {};
    const notTaken = Object.values(refused).reduce((sum, count) => sum + count, 0);
    const more = pairs.reduce(
      (sum, { ours, theirs }) => sum + ours.count - (theirs.count ?? NaN),
      0,
    );
    // A peer that gives no count lacks an unknown number: at least one, if nothing else differs.
    const surplus = Number.isNaN(more) ? Number(notTaken === 0) : more + notTaken;
    if (surplus > 0) return { ...refused, NotAtPeer: surplus };
    return surplus < 0 || notTaken === 0 ? { ...refused, InTransit: -surplus || 1 } : refused;
  }

  async #fetchAll(memory: Memory, lists: AsyncIterable<string[]>): Promise<void> {
    const running: Promise<void>[] = [];
    try {
      for await (const list of lists) {
        for (const items = list.filter((item) => memory.wants(item)); items.length > 0;) {
          if (running.length === FETCHES_AT_ONCE) await running.shift();
          const fetch = this.#fetch(memory, items.splice(0, ITEMS_PER_FETCH));
          fetch.catch(() => {});
          running.push(fetch);
        }
      }
      await Promise.all(running);
    } finally {
      await Promise.allSettled(running);
    }
  }

  async #fetch(memory: Memory, items: string[]): Promise<void> {
    const { fetching } = this.components;
    const others = new Set(items.flatMap((item) => fetching.get(item) ?? []));
    if (others.size > 0) {
      await within(DEFER_MS, "another fetch", Promise.allSettled(others)).catch(() => {});
    }
    const taken = this.#take(memory, items);
    for (const item of items) fetching.set(item, taken);
    await taken.finally(() => items.forEach((item) => fetching.delete(item)));
  }

  async #take(memory: Memory, wanted: string[]): Promise<void> {
    const { components } = this;
    for (const items = await components.items.missing(wanted); items.length > 0;) {
      const parcels = await components.remote.fetch(items);
      const taken = items.splice(0, parcels.length).map(async (item, index) => {
        const parcel = parcels[index];
        const { result, key } = parcel === null ? NOT_SENT : await components.take(parcel);
        if (result === "StorageFailed") throw new Error("the store cannot be written");
        if (result === "Verified" || result === "Duplicate") memory.gained(item);
        else memory.refused(item, result, key, components.now());
      });
      await Promise.all(taken);
    }
  }
}

const NOT_SENT = { result: "NotSent", key: undefined } as const;
