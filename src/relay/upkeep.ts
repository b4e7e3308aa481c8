import { messageOf } from "../util/errors.js";
import type { Relay } from "./relay.js";
import { expire } from "./retention.js";

const PROBE_MS = 1000;
const LONGEST_SWEEP_PAUSE_MS = 60_000;

/** What the store needs though nobody asks: expiry, and a look at its readers and its disk. */
export class Upkeep {
  readonly #stopped = new AbortController();
  readonly #timer = setInterval(() => this.#tick(), PROBE_MS);
  #sweeping: Promise<void> | undefined;
  #sweptAt = -Infinity;
  #failing = false;

  constructor(private readonly relay: Relay) {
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
    this.#releaseReaders();
    this.#sweep();
    // After the sweep has staged its first step, which may be what makes room.
    if (this.relay.store.failure) void this.relay.store.touch();
  }

  #report(): void {
    const { store, log } = this.relay;
    const { failure } = store;
    if (failure && !this.#failing) {
      log.error({ cause: failure.message }, "cannot write; check the disk and its free space");
    } else if (!failure && this.#failing) {
      log.info("writes work again");
    }
    this.#failing = failure !== undefined;
  }

  /** A killed backup keeps every page from reuse, and lmdb looks only every ten minutes. */
  #releaseReaders(): void {
    try {
      this.relay.store.root.readerCheck();
    } catch {
      // The store is being reopened, which releases them too.
    }
  }

  #sweep(): void {
    const { store, policy, log } = this.relay;
    const { rules } = policy.config;
    const lives = rules.flatMap(({ ttlSeconds }) => (ttlSeconds ? ttlSeconds * 1000 : []));
    const pause = Math.min(LONGEST_SWEEP_PAUSE_MS, ...lives);
    if (lives.length === 0 || this.#sweeping || performance.now() < this.#sweptAt + pause) return;
    this.#sweeping = expire(store, rules, this.relay.now(), this.#stopped.signal)
      .catch((error: unknown) => log.warn({ cause: messageOf(error) }, "expiry failed"))
      .finally(() => {
        this.#sweeping = undefined;
        this.#sweptAt = performance.now();
      });
  }
}
