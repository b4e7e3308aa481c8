import {
  applyAwarenessUpdate,
  encodeAwarenessUpdate,
  removeAwarenessStates,
  type Awareness,
} from "y-protocols/awareness";
import type { SignedRecord } from "../record/record.js";
import { isObject } from "../util/json.js";
import type { Place } from "./shelf.js";
import { Throttle } from "./throttle.js";

/** The value of a broadcast: one client's awareness. */
interface State {
  id: number;
  clock: number;
  state: object | null;
  /** Asks the others for theirs. */
  hello?: boolean;
}

const MAX_CLIENTS = 1000;

/** Carries awareness as broadcasts. Each speaks for one client, which stays its first author's. */
export class Presence {
  /** The address behind each other client that is present. */
  readonly authors = new Map<number, string>();
  readonly #throttle: Throttle;
  readonly #stop: () => void;
  #hello = false;

  constructor(
    private readonly place: Place,
    private readonly awareness: Awareness,
    private readonly report: (error: unknown) => void,
    batchMs: number,
  ) {
    const { db, prefix, userNamespaced } = place;
    this.#throttle = new Throttle(() => this.#send(awareness.getLocalState()), batchMs);
    this.#stop = db.onBroadcast(prefix, (message) => this.#hear(message), userNamespaced);
    awareness.on("update", this.#updated);
    globalThis.addEventListener?.("pagehide", this.#leave);
  }

  /** While there is no node, nothing is known of the others. */
  connected(connected: boolean): void {
    this.#hello = connected;
    if (connected) this.#renew();
    else removeAwarenessStates(this.awareness, [...this.authors.keys()], this);
  }

  close(): void {
    this.#throttle.close();
    this.#stop();
    this.#leave();
    this.connected(false);
    this.awareness.off("update", this.#updated);
    globalThis.removeEventListener?.("pagehide", this.#leave);
  }

  readonly #leave = (): void => this.#send(null);

  readonly #updated = (change: Record<"added" | "updated" | "removed", number[]>): void => {
    if (Object.values(change).flat().includes(this.awareness.clientID)) this.#throttle.request();
    for (const id of change.removed) if (this.authors.delete(id)) this.awareness.meta.delete(id);
  };

  #renew(): void {
    this.awareness.setLocalState(this.awareness.getLocalState());
  }

  #send(state: object | null): void {
    const { db, prefix, userNamespaced } = this.place;
    if (!db.isConnected) return;
    const id = this.awareness.clientID;
    const value: State = { id, clock: this.awareness.meta.get(id)?.clock ?? 0, state };
    if (this.#hello) value.hello = true;
    this.#hello = false;
    db.broadcast(prefix, value, userNamespaced).catch(this.report);
  }

  #hear({ k, a, v }: SignedRecord): void {
    const { awareness, authors } = this;
    if (!k.endsWith(this.place.prefix) || !isState(v) || v.id === awareness.clientID) return;
    if (v.hello) this.#renew();
    const author = authors.get(v.id);
    if (author === undefined ? v.state === null || authors.size >= MAX_CLIENTS : author !== a)
      return;
    authors.set(v.id, a);
    const sender = { meta: new Map([[v.id, v]]), states: new Map([[v.id, v.state]]) };
    const update = encodeAwarenessUpdate(sender as unknown as Awareness, [v.id]);
    applyAwarenessUpdate(awareness, update, this);
    if (!awareness.states.has(v.id)) authors.delete(v.id);
  }
}

function isState(value: unknown): value is State {
  if (!isObject(value) || !(value.state === null || isObject(value.state))) return false;
  return [value.id, value.clock].every((n) => Number.isSafeInteger(n) && (n as number) >= 0);
}
