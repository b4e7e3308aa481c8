import type { SignedRecord } from "../record/record.js";
import { PrefixTree } from "../util/prefix-tree.js";
import { callSafely, type ErrorReporter } from "./call-safely.js";

/** Called with each new record under a prefix. */
export type KeyListener<T = unknown> = (record: SignedRecord<T>) => unknown;

interface Listener {
  prefix: string;
  fn: KeyListener;
  /** The debounce timer of each key. */
  timers: Map<string, ReturnType<typeof setTimeout>>;
}

/** Past this many waiting keys, a listener is called at once. */
const MAX_WAITING_KEYS = 10_000;

/** Listeners by prefix, debounced per listener and key, so two keys never merge into one call. */
export class KeyListeners {
  readonly #byId = new Map<number, Listener>();
  readonly #byPrefix = new PrefixTree<Listener>();
  #nextId = 0;

  constructor(
    private readonly debounceMs: number,
    private readonly report: ErrorReporter,
  ) {}

  add<T>(prefix: string, fn: KeyListener<T>): number {
    const listener: Listener = { prefix, fn: fn as KeyListener, timers: new Map() };
    this.#byPrefix.add(prefix, listener);
    this.#byId.set(this.#nextId, listener);
    return this.#nextId++;
  }

  remove(id: number): void {
    const listener = this.#byId.get(id);
    if (listener === undefined) return;
    for (const timer of listener.timers.values()) clearTimeout(timer);
    this.#byPrefix.delete(listener.prefix, listener);
    this.#byId.delete(id);
  }

  clear(): void {
    for (const id of this.#byId.keys()) this.remove(id);
  }

  /** `record` is called once for each listener, so that each can get a copy of its own. */
  trigger(key: string, record: () => SignedRecord): void {
    for (const { fn, timers } of this.#byPrefix.match(key)) {
      const call = (): void => {
        timers.delete(key);
        callSafely(() => fn(record()), this.report);
      };
      clearTimeout(timers.get(key));
      if (this.debounceMs === 0 || timers.size >= MAX_WAITING_KEYS) call();
      else timers.set(key, setTimeout(call, this.debounceMs));
    }
  }
}
