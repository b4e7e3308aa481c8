import { callSafely, type ErrorReporter } from "../hooks/call-safely.js";
import type { PutMessage, ToolDbMessage } from "../protocol/messages.js";
import type { SignedRecord } from "../record/record.js";
import type { UserAccount } from "./user.js";

/** Stock's events, and what their listeners get. */
export interface ToolDbEvents {
  init: [address: string];
  /** Ours: another tab changed the remembered account, and this client has followed. */
  account: [account: UserAccount];
  /** Every message from the node, unverified. */
  message: [message: ToolDbMessage, node: string];
  /** These four are for each verified record that key listeners hear, without their delay. */
  data: [record: SignedRecord];
  put: [message: PutMessage];
  crdtput: [message: PutMessage];
  verified: [message: PutMessage];
  "current-user-lost-username": [
    { username: string; winnerAddress: string; winnerTimestamp: number },
  ];
}

type Name = keyof ToolDbEvents | (string & {});
type Listener<N> = (...args: N extends keyof ToolDbEvents ? ToolDbEvents[N] : never[]) => unknown;

/** As much of Node's `EventEmitter` as apps use of stock's. */
export abstract class Emitter {
  protected abstract readonly report: ErrorReporter;
  readonly #listeners = new Map<string, { fn: Listener<string>; once: boolean }[]>();

  on<N extends Name>(name: N, listener: Listener<N>): this {
    return this.#add(name, listener, false);
  }

  once<N extends Name>(name: N, listener: Listener<N>): this {
    return this.#add(name, listener, true);
  }

  off<N extends Name>(name: N, listener: Listener<N>): this {
    const all = this.#listeners.get(name) ?? [];
    const at = all.findLastIndex(({ fn }) => fn === listener);
    if (at >= 0) all.splice(at, 1);
    return this;
  }

  addListener<N extends Name>(name: N, listener: Listener<N>): this {
    return this.on(name, listener);
  }

  removeListener<N extends Name>(name: N, listener: Listener<N>): this {
    return this.off(name, listener);
  }

  removeAllListeners(name?: Name): this {
    if (name === undefined) this.#listeners.clear();
    else this.#listeners.delete(name);
    return this;
  }

  listenerCount(name: Name): number {
    return this.#listeners.get(name)?.length ?? 0;
  }

  /** What a listener throws goes to `onError`. */
  emit(name: Name, ...args: unknown[]): boolean {
    const all = [...(this.#listeners.get(name) ?? [])];
    for (const { fn, once } of all) {
      if (once) this.off(name, fn);
      callSafely(() => fn.apply(this, args as never[]), this.report);
    }
    return all.length > 0;
  }

  #add(name: string, fn: Listener<string>, once: boolean): this {
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), { fn, once }]);
    return this;
  }
}
