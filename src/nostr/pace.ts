// Tool Db's client never sends a write twice, so one that is too quick is slowed and not refused.
import { MAX_CLOCK_LEAD_MS } from "../record/check.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { TokenBucket } from "../util/token-bucket.js";

/** The keys of one connection that may run ahead at once. */
const RACING_KEYS = 256;
/** A time this far ahead is near enough to the bound that the next rewrite may pass it. */
const RACING_MS = MAX_CLOCK_LEAD_MS - 5000;

export class Pace {
  readonly #calls: TokenBucket;
  /** The latest time of each key that runs ahead. */
  #racing: BoundedCache<string, number> | undefined;

  constructor(callsPerSecond: number, now: number) {
    this.#calls = new TokenBucket(callsPerSecond, 1000, now);
  }

  /** The milliseconds that a function event is to wait. */
  call(now: number): number {
    return this.#calls.take(now);
  }

  /**
   * The milliseconds that a write is to wait. Each quick rewrite of a key is dated a second after
   * the last, so such a run waits for the clock. A time that jumps ahead does not, and is refused.
   */
  write(key: string, t: number, now: number): number {
    if (!(t > now + RACING_MS)) return 0;
    const waitMs = t - now - MAX_CLOCK_LEAD_MS;
    this.#racing ??= new BoundedCache(RACING_KEYS);
    const previous = this.#racing.get(key) ?? 0;
    if (waitMs > 0 && t > previous + 1000) return 0;
    this.#racing.set(key, Math.max(t, previous));
    // A timer can fire a moment before the clock says that it should.
    return waitMs > 0 ? waitMs + 10 : 0;
  }
}
