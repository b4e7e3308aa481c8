import type { ToolDbMessage } from "../protocol/messages.js";
import { callSafely, type ErrorReporter } from "./call-safely.js";

/** Called once, with the first message that has a given id. */
export type IdListener = (message: ToolDbMessage) => unknown;

/** One listener for each message id. A second one replaces the first. */
export class IdListeners {
  readonly #listeners = new Map<string, IdListener>();

  constructor(private readonly report: ErrorReporter) {}

  add(id: string, fn: IdListener): void {
    this.#listeners.set(id, fn);
  }

  remove(id: string): void {
    this.#listeners.delete(id);
  }

  trigger(message: ToolDbMessage): void {
    const fn = this.#listeners.get(message.id);
    if (fn === undefined) return;
    this.#listeners.delete(message.id);
    callSafely(() => fn(structuredClone(message)), this.report);
  }
}
