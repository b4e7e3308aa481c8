import { MAX_CLOCK_LEAD_MS } from "../record/check.js";
import type { SignedRecord } from "../record/record.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { CLOSE_ENOUGH_MS, type Clock } from "./clock.js";
import type { StoredWrite } from "./outbox.js";

/** The device's time of a write, and the newest time that was then known at its key. */
export type Moment = NonNullable<StoredWrite["undated"]>;

const REMEMBERED_KEYS = 10_000;
/** This leaves a millisecond free after each write, for a deletion of just that version. */
const STEP_MS = 2;

/** Chooses the times of writes: by the node's clock, and after all that is known at the key. */
export class WriteTimes {
  readonly #last = new BoundedCache<string, number>(REMEMBERED_KEYS);

  constructor(private readonly clock: Clock) {}

  /** With `sure` of the clock, a time that no node would take yet is not followed. */
  next(key: string, { local, seen }: Moment, sure: boolean): number {
    const now = this.clock.now();
    const followed = sure && seen + STEP_MS > now + MAX_CLOCK_LEAD_MS ? 0 : seen;
    const floor = Math.max(followed, this.#last.get(key) ?? 0) + STEP_MS;
    return Math.max(Math.min(this.clock.now(local), now), floor);
  }

  /** The time that an undated write should have, now that the clock is sure. Often its own. */
  settle({ k, t }: SignedRecord, moment: Moment): number {
    const right = this.next(k, moment, true);
    const stands = Math.abs(right - t) <= CLOSE_ENOUGH_MS && t > (this.#last.get(k) ?? 0);
    return stands ? t : right;
  }

  used({ k, t }: SignedRecord): void {
    this.#last.set(k, Math.max(t, this.#last.get(k) ?? 0));
  }

  /** Otherwise each later write to the key would be as far ahead, even once the clock is right. */
  withdraw({ k, t }: SignedRecord): void {
    if (this.#last.get(k) === t) this.#last.delete(k);
  }
}
