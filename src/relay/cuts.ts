import type { Logger } from "pino";
import { throttled, type LogLine } from "../log.js";

/** A subscription that was refused, a list of keys cut short, or a message too large to send. */
export type Cut = "subscription" | "keys" | "message";

/** What clients were not given. A stock client hears no error, so the operator must. */
export class Cuts {
  readonly counts: Record<Cut, number> = { subscription: 0, keys: 0, message: 0 };
  readonly #log: LogLine;

  constructor(log: Logger) {
    this.#log = throttled(log, "warn");
  }

  add(cut: Cut, address: string | undefined, reason: string): void {
    this.counts[cut]++;
    this.#log({ cut, reason, address }, "a client got less than it asked for");
  }
}
