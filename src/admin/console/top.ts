// Who fills the disk, and who writes most.
import { UserError } from "../../util/errors.js";
import { TimeoutError, within } from "../../util/time.js";
import type { RecentWrite } from "../activity.js";
import { walk, type Source } from "./held.js";
import { Tally, type Rank } from "./tally.js";

export interface Ranking {
  authors: Rank[];
  prefixes: Rank[];
  total: number;
  /** How much too low an amount may be. 0 unless there were very many names. */
  slack: number;
}

export interface TopBytes extends Ranking {
  /** The keys counted so far. */
  keys: number;
  /** False while the count goes on. Ask again. */
  complete: boolean;
  /** When the count began. */
  time: number;
}

export interface TopWrites extends Ranking {
  /** The time of the earliest write that was counted. */
  since: number | null;
}

const NAMES = 10_000;
/** How long a question waits for a count, before it is told how far that has come. */
const WAIT_MS = 1000;
/** A count that nobody has asked about for this long is given up. */
const ABANDONED_MS = 10_000;
/** Counts of different prefixes that run at once. */
const COUNTS = 4;

const NAMESPACE = /^(?:==|:[^.]*\.)/;
/** Up to the next separator. Without one, up to the first digit: `item` of `item17`. */
const STEP = /^(?:.+?[-/.:_ ]|.\D*)/su;

/** The prefix, one step longer than `under`, by which a key is counted. */
export function groupOf(key: string, under: string): string {
  const namespace = under === "" ? NAMESPACE.exec(key) : null;
  return under + ((namespace ?? STEP.exec(key.slice(under.length)))?.[0] ?? "");
}

class Tallies {
  readonly #authors = new Tally(NAMES);
  readonly #prefixes = new Tally(NAMES);

  constructor(private readonly under: string) {}

  add(key: string, author: string, amount: number): void {
    this.#authors.add(author, amount);
    this.#prefixes.add(groupOf(key, this.under), amount);
  }

  ranking(limit: number): Ranking {
    const [authors, prefixes] = [this.#authors, this.#prefixes];
    const slack = Math.max(authors.slack, prefixes.slack);
    return {
      authors: authors.top(limit),
      prefixes: prefixes.top(limit),
      total: authors.total,
      slack,
    };
  }
}

export function topWrites(
  writes: readonly RecentWrite[],
  prefix: string,
  limit: number,
): TopWrites {
  const tallies = new Tallies(prefix);
  let since: number | null = null;
  for (const { key, author, time } of writes) {
    since = Math.min(since ?? time, time);
    if (key.startsWith(prefix)) tallies.add(key, author, 1);
  }
  return { ...tallies.ranking(limit), since };
}

/** One walk over a prefix, which goes on while someone asks about it. */
class Count {
  readonly time = Date.now();
  readonly #tallies: Tallies;
  readonly #ended: Promise<void>;
  readonly #idle: NodeJS.Timeout;
  #keys = 0;
  state: "counting" | "complete" | "stopped" = "counting";

  constructor(source: Source, prefix: string, forget: () => void) {
    this.#tallies = new Tallies(prefix);
    this.#idle = setTimeout(forget, ABANDONED_MS).unref();
    this.#ended = this.#run(source, prefix);
    this.#ended.catch(() => this.stop());
  }

  async read(limit: number): Promise<TopBytes> {
    this.#idle.refresh();
    await within(WAIT_MS, "counting", this.#ended).catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error;
    });
    const complete = this.state === "complete";
    return { ...this.#tallies.ranking(limit), keys: this.#keys, complete, time: this.time };
  }

  stop(): void {
    clearTimeout(this.#idle);
    if (this.state === "counting") this.state = "stopped";
  }

  async #run(source: Source, prefix: string): Promise<void> {
    for await (const [key, records] of walk(source, prefix)) {
      if (this.state === "stopped") return;
      this.#keys++;
      for (const { author, bytes } of records) this.#tallies.add(key, author, bytes);
    }
    this.state = "complete";
  }
}

/** The counts under way. Those who ask about the same prefix share one. */
export class ByteCounts {
  readonly #counts = new Map<string, Count>();

  constructor(private readonly source: Source) {}

  /** With `resume`, a count that has ended since the last question is not begun anew. */
  read(prefix: string, limit: number, resume: boolean): Promise<TopBytes> {
    let count = this.#counts.get(prefix);
    if (count?.state !== "counting" && !(resume && count?.state === "complete")) {
      this.#forget(prefix);
      const counting = [...this.#counts.values()].filter(({ state }) => state === "counting");
      if (counting.length >= COUNTS) {
        throw new UserError("Other prefixes are being counted. Try again in a few seconds.");
      }
      count = new Count(this.source, prefix, () => this.#forget(prefix));
      this.#counts.set(prefix, count);
    }
    return count.read(limit);
  }

  close(): void {
    for (const prefix of this.#counts.keys()) this.#forget(prefix);
  }

  #forget(prefix: string): void {
    this.#counts.get(prefix)?.stop();
    this.#counts.delete(prefix);
  }
}
