// Pulls what one peer has and this node lacks, and remembers what is not worth asking for again.
import type { Outcome, ResultCode } from "../protocol/results.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { backoff, within } from "../util/time.js";
import { findMissing, type Ask, type Description, type ItemSet } from "./reconcile.js";

export interface Root {
  fingerprint: string;
  /** Changes when a frozen key's claim does, which no fingerprint shows. */
  era: number;
}

/** The peer, as catching up sees it. */
export interface Remote {
  root(): Promise<Root>;
  describe(asks: Ask[]): Promise<Description[]>;
  /** Parcels for the first of `items`, at least one. Null stands for a record that is gone. */
  fetch(items: string[]): Promise<unknown[]>;
}

export interface CatchUpComponents {
  items: ItemSet;
  remote: Remote;
  /** Runs a parcel through the pipeline. */
  take(parcel: unknown): Promise<Outcome>;
  /** What is being fetched from any peer, so that several peers do not all send one record. */
  fetching: Map<string, Promise<unknown>>;
  now(): number;
}

export const ITEMS_PER_FETCH = 256;
export const FETCHES_AT_ONCE = 4;
/** How long a fetch from another peer may keep this one waiting. */
const DEFER_MS = 1000;
const REMEMBERED_RANGES = 4096;
const REMEMBERED_ITEMS = 10_000;
const FIRST_RETRY_MS = 1000;
const MINUTE = 60_000;

/** The refusals that time may mend, and the longest pause between two tries. */
const FOR_NOW: Partial<Record<ResultCode, number>> = {
  RateLimited: MINUTE / 2,
  InvalidTimestamp: MINUTE,
  CustomVerificationFailed: 10 * MINUTE,
  QuotaExceeded: 10 * MINUTE,
  StoreFull: 10 * MINUTE,
};

class Memory {
  /** The peer's fingerprints of ranges that differ from ours, and hold nothing more to fetch. */
  readonly settled = new BoundedCache<string, string>(REMEMBERED_RANGES);
  /** Items that were refused for good, or that newer records outrank. */
  readonly unwanted = new BoundedCache<string, true>(REMEMBERED_ITEMS);
  readonly retries = new Map<string, { attempt: number; due: number }>();
  /** When to start afresh, because there was more to retry than fits in here. */
  expires = Infinity;
}

export class CatchUp {
  #memory = new Memory();
  #era: number | undefined;
  #overflows = 0;

  constructor(private readonly components: CatchUpComponents) {}

  /** When a round would have something to try again. */
  get due(): number {
    const { retries, expires } = this.#memory;
    return [...retries.values()].reduce((first, { due }) => Math.min(first, due), expires);
  }

  /** What was refused may now be taken: the rules, or an owner, have changed. */
  forget(): void {
    this.#memory = new Memory();
  }

  /** Whatever a failed round has stored stays, so the next one goes on from there. */
  async round(): Promise<void> {
    const { items, remote } = this.components;
    const { fingerprint: root, era } = await remote.root();
    if (era !== this.#era || this.components.now() >= this.#memory.expires) this.forget();
    this.#era = era;
    const memory = this.#memory;

    const entered = new Map<string, string>();
    const enter = (range: string, theirs: string): boolean => {
      if (memory.settled.get(range) === theirs) return false;
      if (entered.size < REMEMBERED_RANGES / 2) entered.set(range, theirs);
      return true;
    };
    const missing = findMissing(items, { root, enter, describe: (asks) => remote.describe(asks) });
    const isNew = (item: string): boolean =>
      !memory.unwanted.get(item) && !memory.retries.has(item);
    await this.#fetchAll(memory, missing, isNew);
    for (const [range, theirs] of entered) memory.settled.set(range, theirs);

    // Last, since what a record was waiting for may have come just now.
    const now = this.components.now();
    const due = [...memory.retries].flatMap(([item, retry]) => (retry.due <= now ? item : []));
    await this.#fetchAll(memory, [due], () => true);
  }

  async #fetchAll(
    memory: Memory,
    lists: AsyncIterable<string[]> | Iterable<string[]>,
    wanted: (item: string) => boolean,
  ): Promise<void> {
    const running: Promise<void>[] = [];
    try {
      for await (const list of lists) {
        for (const items = list.filter(wanted); items.length > 0;) {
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
    const lacking = items.filter((item) => {
      const held = this.components.items.has(item);
      if (held) memory.retries.delete(item);
      return !held;
    });
    const taken = this.#take(memory, lacking);
    for (const item of lacking) fetching.set(item, taken);
    await taken.finally(() => lacking.forEach((item) => fetching.delete(item)));
  }

  async #take(memory: Memory, items: string[]): Promise<void> {
    const { components } = this;
    while (items.length > 0) {
      const parcels = await components.remote.fetch(items);
      const taken = items.slice(0, parcels.length).map(async (item, index) => {
        const parcel = parcels[index];
        if (parcel === null) memory.retries.delete(item);
        else this.#note(memory, item, (await components.take(parcel)).result);
      });
      await Promise.all(taken);
      items = items.slice(parcels.length);
    }
  }

  #note(memory: Memory, item: string, result: ResultCode): void {
    if (result === "StorageFailed") throw new Error("the store cannot be written");
    const { retries, unwanted } = memory;
    const longest = FOR_NOW[result];
    if (longest === undefined) {
      retries.delete(item);
      if (result !== "Verified" && result !== "Duplicate") unwanted.set(item, true);
      return;
    }
    const now = this.components.now();
    const attempt = (retries.get(item)?.attempt ?? -1) + 1;
    if (attempt > 0 || retries.size < REMEMBERED_ITEMS) {
      retries.set(item, { attempt, due: now + backoff(attempt, FIRST_RETRY_MS, longest) });
    } else if (memory.expires === Infinity) {
      memory.expires = now + backoff(this.#overflows++, MINUTE, 60 * MINUTE);
    }
  }
}
