// What outlives a page or a process: records, cursors, waiting writes and the session.
import type { ErrorReporter } from "../hooks/call-safely.js";
import { messageOf } from "../util/errors.js";
import { backoff, within } from "../util/time.js";
import { ToolDbError } from "./errors.js";

/** A key, and a value that JSON can carry. In a change, `undefined` removes the key. */
export type Row = [key: string, value: unknown];

/** A place for a client's data. Each call waits for the last, for ten seconds at most. */
export interface ClientStorage {
  /** Every row, in any order. It is called once, first. */
  load(): Promise<Iterable<Row>>;
  /** Makes all the changes or none, and resolves once they are durable. */
  save(changes: Row[]): Promise<void>;
  /** Where several clients share the storage: calls `heard` with what the others save. */
  listen?(heard: (changes: Row[]) => void): void;
  close?(): unknown;
}

/** Gets the rows of its kind, without the kind in their keys: first all, then others' changes. */
export type RowListener = (rows: Row[], loaded: boolean) => void;

/** How long a storage has for one call. */
const CALL_MS = 10_000;
const BATCH_ROWS = 250;
/** Rows that can be fetched again wait for a pause in the traffic, but not for ever. */
const PAUSE_MS = 10;
const PAUSE_AFTER_MANY_MS = 300;
const LONGEST_WAIT_MS = 5000;

/** Gathers changes for a storage. Its faults are reported, and cost only the stored copy. */
export class Saved {
  /** Called when a save has failed, to make room. */
  onFailure = (): void => {};
  readonly #listeners = new Map<string, RowListener>();
  readonly #urgent = new Map<string, unknown>();
  readonly #casual = new Map<string, unknown>();
  #storage: ClientStorage | undefined;
  #opened: Promise<void> | undefined;
  #saving = Promise.resolve(false);
  #timer: ReturnType<typeof setTimeout> | undefined;
  #busy = false;
  #failures = 0;

  constructor(
    storage: ClientStorage | undefined,
    private readonly report: ErrorReporter,
  ) {
    this.#storage = storage;
  }

  get works(): boolean {
    return this.#storage !== undefined;
  }

  /** A row's kind is its key up to the first slash. Call this before `open`. */
  follow(kind: string, listener: RowListener): void {
    this.#listeners.set(`${kind}/`, listener);
  }

  open(): Promise<void> {
    return (this.#opened ??= this.#load());
  }

  /** An urgent change is one that nobody could make up for. It is saved first, and at once. */
  set(key: string, value: unknown, urgent = false): void {
    if (!this.works) return;
    (urgent ? this.#casual : this.#urgent).delete(key);
    (urgent ? this.#urgent : this.#casual).set(key, value);
    if (this.#failures > 0) return void (this.#timer ?? this.#retry());
    if (urgent) return void this.#inTurn();
    this.#busy = true;
    if (this.#timer === undefined) this.#drainAtPause(performance.now() + LONGEST_WAIT_MS);
  }

  /** Resolves once every urgent change so far is saved, or has failed to be. */
  async flushed(): Promise<void> {
    await this.#saving;
  }

  async close(): Promise<void> {
    globalThis.removeEventListener?.("pagehide", this.#leave);
    await this.#drain();
    clearTimeout(this.#timer);
    const storage = this.#storage;
    this.#storage = undefined;
    await this.#attempt("closed", () => storage?.close?.());
  }

  async #load(): Promise<void> {
    const storage = this.#storage;
    const loaded = await this.#attempt("opened", async () => {
      const rows = await storage?.load();
      if (!this.works) return void storage?.close?.();
      this.#deal([...(rows ?? [])], true);
      storage?.listen?.((changes) => this.#deal(changes, false));
      globalThis.addEventListener?.("pagehide", this.#leave);
    });
    if (!loaded) this.#storage = undefined;
  }

  #deal(rows: Row[], loaded: boolean): void {
    for (const [kind, listener] of this.#listeners) {
      const own = rows.filter(([key]) => key.startsWith(kind));
      listener(
        own.map(([key, value]) => [key.slice(kind.length), value]),
        loaded,
      );
    }
  }

  #drainAtPause(latest: number): void {
    this.#after(this.#casual.size > BATCH_ROWS ? PAUSE_AFTER_MANY_MS : PAUSE_MS, () => {
      if (!this.#busy || performance.now() > latest) return void this.#drain();
      this.#busy = false;
      this.#drainAtPause(latest);
    });
  }

  #retry(): void {
    this.#after(backoff(this.#failures, 50, 30_000));
  }

  #after(ms: number, action: () => unknown = this.#drain): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => ((this.#timer = undefined), action()), ms);
  }

  readonly #drain = async (): Promise<void> => {
    while (await this.#inTurn(BATCH_ROWS));
  };

  readonly #leave = (): void => void this.#drain();

  /** Resolves with whether something was saved. */
  #inTurn(casualRows = 0): Promise<boolean> {
    return (this.#saving = this.#saving.then(() => this.open()).then(() => this.#save(casualRows)));
  }

  async #save(casualRows: number): Promise<boolean> {
    const storage = this.#storage;
    const rows: Row[] = [...this.#urgent];
    const urgent = rows.length;
    this.#urgent.clear();
    for (const row of this.#casual) {
      if (rows.length >= urgent + casualRows) break;
      rows.push(row);
      this.#casual.delete(row[0]);
    }
    if (storage === undefined || rows.length === 0) return false;
    if (await this.#attempt("written", () => storage.save(rows))) {
      if (this.#failures > 0) this.#after(0);
      this.#failures = 0;
      return true;
    }
    // What cannot be fetched again is tried again, and so are removals, which make room.
    for (const [at, [key, value]] of rows.entries()) {
      const kept = at < urgent || value === undefined;
      if (kept && !this.#urgent.has(key) && !this.#casual.has(key)) this.#urgent.set(key, value);
    }
    this.#failures++;
    this.#retry();
    this.onFailure();
    for (const [key, value] of this.#casual) {
      if (value === undefined) this.#urgent.set(key, value);
    }
    this.#casual.clear();
    return false;
  }

  async #attempt(done: string, call: () => unknown): Promise<boolean> {
    try {
      await within(CALL_MS, "it", call());
      return true;
    } catch (error) {
      const cause = messageOf(error) || String(error);
      const text = `the storage cannot be ${done} (${cause}), so the client goes on in memory`;
      if (this.#failures === 0) this.report(new ToolDbError("StorageFailed", text));
      return false;
    }
  }
}
