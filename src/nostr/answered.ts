// The requests that have been run. Anyone can send one again while it is fresh, and some relays
// do, so their ids are kept in a file that outlasts a restart.
import { appendFileSync, existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";

/** Longer than a request stays fresh, even one that was dated ahead. */
export const KEPT_MS = 120_000;

export class Answered {
  /** The time of each, oldest first. */
  readonly #times = new Map<string, number>();
  #prunedAt = 0;

  constructor(private readonly file: string) {
    const text = existsSync(file) ? readFileSync(file, "latin1") : "";
    for (const [, id = "", time] of text.matchAll(/([0-9a-f]{64}) (\d+)\n/g)) {
      this.#times.set(id, Number(time));
    }
  }

  has(id: string): boolean {
    return this.#times.has(id);
  }

  /** Throws if the file cannot be written. The id is then known until the node stops. */
  add(id: string, now: number): void {
    this.#times.set(id, now);
    if (Math.abs(now - this.#prunedAt) < KEPT_MS) {
      return appendFileSync(this.file, `${id} ${now}\n`, { mode: 0o600 });
    }
    this.#prunedAt = now;
    for (const [old, time] of this.#times) if (time < now - KEPT_MS) this.#times.delete(old);
    const lines = [...this.#times].map(([kept, time]) => `${kept} ${time}\n`);
    writeFileSync(`${this.file}.tmp`, lines.join(""), { mode: 0o600 });
    renameSync(`${this.file}.tmp`, this.file);
  }
}
