import { messageOf } from "../util/errors.js";
import { Expiry } from "./expiry.js";
import type { Relay } from "./relay.js";
import { finishRemovals } from "./retention.js";

const TICK_MS = 1000;
const LONGEST_SWEEP_PAUSE_MS = 60_000;

/** What the store needs though nobody asks: its sweeps, and a word in the log when it fails. */
export class Upkeep {
  readonly #stopped = new AbortController();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  readonly #expiry: Expiry;
  #sweeping: Promise<void> | undefined;
  #sweptAt = -Infinity;
  #sweptFor: unknown;
  #failing = false;

  constructor(private readonly relay: Pick<Relay, "store" | "log" | "policy" | "config" | "now">) {
    this.#expiry = new Expiry(relay.store, this.#stopped.signal);
    // Only the next tick reports a recovery, so a disk that comes and goes cannot flood the log.
    relay.store.on("failure", () => this.#report());
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#stopped.abort();
    await this.#sweeping;
  }

  #tick(): void {
    this.#report();
    const { policy, log } = this.relay;
    const lives = policy.config.rules.map(({ ttlSeconds = Infinity }) => ttlSeconds * 1000);
    const due = this.#sweptAt + Math.min(LONGEST_SWEEP_PAUSE_MS, ...lives);
    if (this.#sweeping || (policy === this.#sweptFor && performance.now() < due)) return;
    this.#sweptFor = policy;
    this.#sweeping = this.#sweep()
      .catch((error: unknown) => log.warn({ cause: messageOf(error) }, "expiry failed"))
      .finally(() => {
        this.#sweeping = undefined;
        this.#sweptAt = performance.now();
      });
  }

  async #sweep(): Promise<void> {
    const { store, policy, config } = this.relay;
    if (store.group && !(await store.group.leads())) return;
    const now = this.relay.now();
    await this.#expiry.sweep(policy.config.rules, now);
    await this.#expiry.forgetPlacements({ now, limits: config.limits });
    const pending = await store.load(({ removals }) => removals.pending);
    await finishRemovals(store, pending, this.#stopped.signal);
  }

  #report(): void {
    const { store, log } = this.relay;
    const { failure } = store;
    if (failure && !this.#failing) {
      const what = store.group ? "the database" : "the disk and its free space";
      log.error({ cause: failure.message }, `cannot write; check ${what}`);
    } else if (!failure && this.#failing) {
      log.info("writes work again");
    }
    this.#failing = failure !== undefined;
  }
}
