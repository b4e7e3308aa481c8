// What a node remembers of one peer, so that it does not ask again for what it would refuse again.
import type { ResultCode } from "../protocol/results.js";
import { summaryOf, type Summary } from "../store/summaries.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { backoff } from "../util/time.js";
import { fingerprint } from "./reconcile.js";

/** Why this node lacks something that the peer has. `NotSent`: it is too large, or just went. */
export type Reason = ResultCode | "NotSent";
export type Tally = Partial<Record<Reason, number>>;

/** A range as a round left it. While neither side's part of it changes, it is not entered again. */
interface Settled {
  theirs: string;
  ours: Summary;
  refused: Tally;
}

const REMEMBERED_RANGES = 4096;
const REMEMBERED_ITEMS = 10_000;
const FIRST_RETRY_MS = 1000;
const MINUTE = 60_000;

/** The refusals that time may mend, and the longest pause between two tries. */
const FOR_NOW: Partial<Record<Reason, number>> = {
  RateLimited: MINUTE / 2,
  InvalidTimestamp: MINUTE,
  CustomVerificationFailed: 10 * MINUTE,
  QuotaExceeded: 10 * MINUTE,
  StoreFull: 10 * MINUTE,
  NotSent: 10 * MINUTE,
};

/** A member may learn of an earlier time for its side of a contest, which no item shows. */
const CONTESTS: typeof FOR_NOW = { CantOverwrite: 10 * MINUTE, KeyMismatch: 10 * MINUTE };

export class Memory {
  /** When to start afresh, because there was more to retry than fits in here. */
  expires = Infinity;
  readonly #settled = new BoundedCache<string, Settled>(REMEMBERED_RANGES);
  /** Refused for good, or until the rules change. */
  readonly #unwanted = new BoundedCache<string, Reason>(REMEMBERED_ITEMS);
  /** Refused for what their key holds. */
  readonly #outranked = new Map<string, { reason: Reason; key: string }>();
  readonly #retries = new Map<string, { reason: Reason; attempt: number; due: number }>();
  /** The ranges that this round has entered, and their lengths. */
  #entered = new Map<string, Settled>();
  #lengths = new Set<number>();
  /** What this round is to try again, and how often each was tried. */
  #attempts = new Map<string, number>();
  #refused: Tally = {};

  constructor(
    private readonly member: boolean,
    /** How often a memory of this peer has expired. */
    readonly overflows = 0,
  ) {}

  /** When a round would have something to try again. */
  get due(): number {
    return [...this.#retries.values()].reduce(
      (first, { due }) => Math.min(first, due),
      this.expires,
    );
  }

  /** Starts a round, which asks again for what is due and for what these keys had outranked. */
  begin(now: number, loosened: (key: string) => boolean): void {
    this.#entered = new Map();
    this.#lengths = new Set();
    this.#attempts = new Map();
    this.#refused = {};
    for (const [item, { attempt, due }] of this.#retries) {
      if (due > now) continue;
      this.#attempts.set(item, attempt + 1);
      this.#reopen(item);
    }
    for (const [item, { key }] of this.#outranked) if (loosened(key)) this.#reopen(item);
  }

  /** Whether a range that differs must be looked into. */
  enter(range: string, theirs: string, ours: Summary): boolean {
    const known = this.#settled.get(range);
    if (known?.theirs === theirs && fingerprint(known.ours) === fingerprint(ours)) {
      for (const [reason, count] of Object.entries(known.refused)) {
        this.#count(range, reason as Reason, count);
      }
      return false;
    }
    if (this.#entered.size < REMEMBERED_RANGES / 2) {
      this.#entered.set(range, { theirs, ours: { ...ours }, refused: {} });
      this.#lengths.add(range.length);
    }
    return true;
  }

  /** Whether an item that is missing is worth fetching. */
  wants(item: string): boolean {
    const known = this.#retries.get(item) ?? this.#outranked.get(item);
    const reason = known?.reason ?? this.#unwanted.get(item);
    if (reason) this.#count(item, reason, 1);
    return reason === undefined;
  }

  gained(item: string): void {
    const { count, sum } = summaryOf(item);
    for (const { ours } of this.#around(item)) {
      ours.count += count;
      ours.sum += sum;
    }
  }

  refused(item: string, reason: Reason, key: string | undefined, now: number): void {
    this.#count(item, reason, 1);
    const longest = FOR_NOW[reason] ?? (this.member ? CONTESTS[reason] : undefined);
    const byKey = key !== undefined && (reason === "Superseded" || reason === "CantOverwrite");
    if (longest === undefined && !byKey) return this.#unwanted.set(item, reason);
    if (longest !== undefined && this.#retries.size < REMEMBERED_ITEMS) {
      const attempt = this.#attempts.get(item) ?? 0;
      const due = now + backoff(attempt, FIRST_RETRY_MS, longest);
      this.#retries.set(item, { reason, attempt, due });
    } else if (longest !== undefined && this.expires === Infinity) {
      this.expires = now + backoff(this.overflows, MINUTE, 60 * MINUTE);
    }
    if (!byKey) return;
    // The oldest are the likeliest to be gone from the peer by now.
    for (const oldest of this.#outranked.keys()) {
      if (this.#outranked.size < REMEMBERED_ITEMS) break;
      this.#outranked.delete(oldest);
    }
    this.#outranked.set(item, { reason, key });
  }

  /** Ends a round that ran through. Returns what the peer has and this node did not take. */
  end(): Tally {
    for (const [range, settled] of this.#entered) this.#settled.set(range, settled);
    return this.#refused;
  }

  #reopen(item: string): void {
    this.#retries.delete(item);
    this.#outranked.delete(item);
    for (let length = 1; length <= item.length; length++)
      this.#settled.delete(item.slice(0, length));
  }

  #count(within: string, reason: Reason, count: number): void {
    for (const tally of [this.#refused, ...this.#around(within).map(({ refused }) => refused)]) {
      tally[reason] = (tally[reason] ?? 0) + count;
    }
  }

  #around(digits: string): Settled[] {
    const lengths = [...this.#lengths].filter((length) => length <= digits.length);
    return lengths.flatMap((length) => this.#entered.get(digits.slice(0, length)) ?? []);
  }
}
