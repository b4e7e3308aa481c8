import { KeyPatterns } from "../record/key-patterns.js";
import type { SignedRecord } from "../record/record.js";
import { andThen, type Maybe } from "../util/maybe.js";
import { callSafely, type ErrorReporter } from "./call-safely.js";

/** Called with each new record under a prefix. */
export type KeyListener<T = unknown> = (record: SignedRecord<T>) => unknown;

interface Listener {
  prefix: string;
  fn: KeyListener;
  /** The call that each key waits to make. */
  waiting: Map<string, { call(): void; timer: ReturnType<typeof setTimeout> }>;
}

/** Past this many waiting keys, a listener is called at once. */
const MAX_WAITING_KEYS = 10_000;

/** Listeners by prefix, debounced per listener and key, so two keys never merge into one call. */
export class KeyListeners {
  readonly #byId = new Map<number, Listener>();
  readonly #byPrefix = new KeyPatterns<Listener>();
  #nextId = 0;

  constructor(
    private readonly debounceMs: number,
    private readonly report: ErrorReporter,
  ) {}

  add<T>(prefix: string, fn: KeyListener<T>): number {
    const listener: Listener = { prefix, fn: fn as KeyListener, waiting: new Map() };
    this.#byPrefix.add(prefix, listener);
    this.#byId.set(this.#nextId, listener);
    return this.#nextId++;
  }

  remove(id: number): void {
    const listener = this.#byId.get(id);
    if (listener === undefined) return;
    for (const { timer } of listener.waiting.values()) clearTimeout(timer);
    this.#byPrefix.delete(listener.prefix, listener);
    this.#byId.delete(id);
  }

  clear(): void {
    for (const id of this.#byId.keys()) this.remove(id);
  }

  /** `record` is called once for each listener, so that each can get a copy of its own. */
  trigger(key: string, record: () => Maybe<SignedRecord>): void {
    for (const { fn, waiting } of this.#byPrefix.match(key)) {
      const call = (): void => {
        clearTimeout(waiting.get(key)?.timer);
        waiting.delete(key);
        callSafely(() => andThen(record(), fn), this.report);
      };
      clearTimeout(waiting.get(key)?.timer);
      if (this.debounceMs === 0 || waiting.size >= MAX_WAITING_KEYS) call();
      else waiting.set(key, { call, timer: setTimeout(call, this.debounceMs) });
    }
  }

  /** Makes the calls that wait for keys under `prefix` now. */
  flush(prefix: string): void {
    for (const [id, { waiting }] of this.#byId) {
      for (const [key, due] of waiting)
        if (key.startsWith(prefix) && this.#byId.has(id)) due.call();
    }
  }
}
