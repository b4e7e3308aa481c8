import { messageOf } from "../util/errors.js";
import type { Relay } from "./relay.js";
import { expire } from "./retention.js";

const PROBE_MS = 1000;
const LONGEST_SWEEP_PAUSE_MS = 60_000;

/** What the store needs though nobody asks: expiry, and a look at whether a full disk has room. */
export class Upkeep {
  readonly #stopped = new AbortController();
  readonly #timer = setInterval(() => this.#tick(), PROBE_MS);
  #sweeping: Promise<void> | undefined;
  #sweptAt = -Infinity;
  #failing = false;

  constructor(private readonly relay: Relay) {
    const { store, log } = relay;
    store.on("failure", (error) => {
      if (!this.#failing) log.error({ cause: error.message }, "cannot write; puts are refused");
      this.#failing = true;
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#stopped.abort();
    await this.#sweeping;
  }

  #tick(): void {
    const { store, policy, log } = this.relay;
    if (store.failure) return void store.touch();
    if (this.#failing) log.info("writes work again");
    this.#failing = false;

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
