// Fetches all that a relay holds for a filter, though it cuts each answer short and does not say so.
import type { NostrEvent } from "./event.js";

export interface WireFilter {
  kinds: number[];
  authors?: string[];
  since?: number;
  until?: number | undefined;
  "#t"?: string[];
}

/** What paging needs to know of an event. */
export type Seen = Pick<NostrEvent, "created_at" | "pubkey">;

/** Asks once, and resolves with those of the answer that match the filter and are not forged. */
export type Ask = (filter: WireFilter) => Promise<Seen[]>;

/** No relay is taken to cut an answer shorter than this, unless it has been seen to. */
const LEAST_CAP = 100;

export class History {
  /** The seconds that hold more events than the relay gives, however it is asked. */
  crowded = 0;
  #longest = 0;
  /** The length at which the relay has been seen to cut. */
  #cap = Infinity;

  constructor(private readonly ask: Ask) {}

  /** Goes from the newest event back, and tells each time after which it has them all. */
  async fetch(filter: WireFilter, onReached?: (time: number) => Promise<void>): Promise<void> {
    let { until } = filter;
    let page = await this.#page(filter);
    while (page.length > 0) {
      const oldest = page.reduce((time, event) => Math.min(time, event.created_at), Infinity);
      // The cut may have come within the oldest second, so the next page starts with that again.
      const stuck = oldest === until;
      until = stuck ? oldest - 1 : oldest;
      const next = until < (filter.since ?? 0) ? [] : await this.#page({ ...filter, until });
      if (stuck) {
        if (next.length > 0 && page.length === this.#longest) this.#cap = page.length;
        await this.#narrow({ ...filter, since: oldest, until: oldest }, page);
      }
      await onReached?.(until);
      page = next;
    }
  }

  /** A full page of one second is asked for in parts: by kind, then by each author seen. */
  async #narrow(filter: WireFilter, page: Seen[]): Promise<void> {
    if (page.length < this.#longest) return;
    const parts: Partial<WireFilter>[] =
      filter.kinds.length > 1
        ? filter.kinds.map((kind) => ({ kinds: [kind] }))
        : (filter.authors ?? []).length > 1
          ? halves(filter.authors ?? []).map((authors) => ({ authors }))
          : [];
    if (parts.length === 0) {
      if (page.length < Math.min(this.#cap, LEAST_CAP)) return;
      // No filter says "all authors but these", so others may stay hidden behind them.
      this.crowded++;
      const authors = [...new Set(page.map(({ pubkey }) => pubkey))];
      if (authors.length > 1) parts.push(...halves(authors).map((half) => ({ authors: half })));
    }
    for (const part of parts) {
      await this.#narrow({ ...filter, ...part }, await this.#page({ ...filter, ...part }));
    }
  }

  async #page(filter: WireFilter): Promise<Seen[]> {
    const page = await this.ask(filter);
    this.#longest = Math.max(this.#longest, page.length);
    return page;
  }
}

function halves(list: string[]): string[][] {
  return [list.slice(0, list.length >> 1), list.slice(list.length >> 1)];
}
