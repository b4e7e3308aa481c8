import { callSafely, type ErrorReporter } from "../hooks/call-safely.js";
import type { Source } from "../hooks/verifiers.js";

/** Hears a client's connection open and close. Its writes and calls have the same `source`. */
export type ConnectionListener = (event: "open" | "close", source: Source) => unknown;

/** The open client connections. It outlasts every reload. */
export class Presence {
  readonly open = new Set<Source>();
  readonly followers = new Set<ConnectionListeners>();

  opened(source: Source): void {
    this.open.add(source);
    for (const listeners of this.followers) listeners.trigger("open", source);
  }

  closed(source: Source): void {
    if (!this.open.delete(source)) return;
    for (const listeners of this.followers) listeners.trigger("close", source);
  }
}

/** The connection listeners of one generation of plugins. */
export class ConnectionListeners {
  readonly #byId = new Map<number, ConnectionListener>();
  #nextId = 0;

  constructor(
    private readonly presence: Presence,
    private readonly report: ErrorReporter,
  ) {
    presence.followers.add(this);
  }

  /** It first hears of those that are open already, so each `close` has had its `open`. */
  add(listener: ConnectionListener): number {
    const id = this.#nextId++;
    this.#byId.set(id, listener);
    for (const source of this.presence.open) this.#tell(listener, "open", source);
    return id;
  }

  remove(id: number): void {
    this.#byId.delete(id);
  }

  close(): void {
    this.presence.followers.delete(this);
  }

  trigger(event: "open" | "close", source: Source): void {
    for (const listener of [...this.#byId.values()]) this.#tell(listener, event, source);
  }

  #tell(listener: ConnectionListener, event: "open" | "close", source: Source): void {
    callSafely(() => listener(event, { ...source }), this.report);
  }
}
