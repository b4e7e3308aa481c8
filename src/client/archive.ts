import type { Entry } from "../record/entry.js";
import { parseJson } from "../util/json.js";
import { checkRecord } from "./authenticate.js";
import type { Settings } from "./options.js";
import type { Row, Saved } from "./storage.js";

/** A record's row: when it was saved, and its JSON. Its key is the record's key, and then its id. */
type Value = [savedAt: number, json: string];

const ID_LENGTH = 64;

/**
 * The verified records in the storage, as text. It is a cache: the keys that were saved longest
 * ago make room for new ones. Each record has a row of its own, so tabs never undo each other.
 */
export class Archive {
  /** Told of each key that the storage brought: at the start, or from another tab. */
  onArrival: (key: string) => void = () => {};
  /** Each key's records by id, the key that was saved last at the end. */
  readonly #keys = new Map<string, Map<string, string>>();
  #bytes = 0;

  constructor(
    private readonly saved: Saved,
    private readonly settings: Pick<Settings, "storageBytes" | "mergedDocuments">,
  ) {
    saved.follow("record", (rows, loaded) => this.#heard(rows, loaded));
    // Waiting writes need the room more.
    saved.onFailure = () => this.#shrink(this.#bytes / 2);
  }

  has(key: string): boolean {
    return this.#keys.has(key);
  }

  entries(key: string): Entry[] {
    return [...(this.#keys.get(key)?.keys() ?? [])].flatMap((id) => this.entry(key, id) ?? []);
  }

  /** Its signature was checked once. A row that is damaged, or no longer believed, counts as none. */
  entry(key: string, id: string): Entry | undefined {
    const json = this.#keys.get(key)?.get(id);
    const entry = json && checkRecord(parseJson(json), this.settings.mergedDocuments);
    return entry && !("ok" in entry) && entry.id === id ? entry : undefined;
  }

  /** Makes `entries` all that is kept of a key. */
  keep(key: string, entries: Entry[]): void {
    if (!this.saved.works) return;
    const gone = new Set(this.#keys.get(key)?.keys());
    for (const { id, json } of entries) {
      gone.delete(id);
      if (this.#keys.get(key)?.get(id) === json) continue;
      this.#set(key, id, json);
      this.saved.set(`record/${key}${id}`, [Date.now(), json] satisfies Value);
    }
    this.#remove(key, gone);
    if (this.#bytes > this.settings.storageBytes) this.#shrink(this.settings.storageBytes * 0.9);
  }

  #heard(rows: Row[], loaded: boolean): void {
    const keyOf = (name: string): string => name.slice(0, -ID_LENGTH);
    const byAge = (a: Row, b: Row): number => (a[1] as Value)[0] - (b[1] as Value)[0];
    for (const [name, value] of loaded ? rows.toSorted(byAge) : rows) {
      this.#set(keyOf(name), name.slice(-ID_LENGTH), (value as Value | undefined)?.[1]);
    }
    if (loaded) this.#shrink(this.settings.storageBytes);
    for (const [name, value] of rows) if (value) this.onArrival(keyOf(name));
  }

  #set(key: string, id: string, json: string | undefined): void {
    const records = this.#keys.get(key) ?? new Map<string, string>();
    this.#bytes += (json?.length ?? 0) - (records.get(id)?.length ?? 0);
    if (json === undefined) records.delete(id);
    else records.set(id, json);
    if (json !== undefined || records.size === 0) this.#keys.delete(key);
    if (json !== undefined) this.#keys.set(key, records);
  }

  #shrink(bytes: number): void {
    for (const [key, records] of this.#keys) {
      if (this.#bytes <= bytes) return;
      this.#remove(key, records.keys());
    }
  }

  #remove(key: string, ids: Iterable<string>): void {
    for (const id of ids) {
      this.#set(key, id, undefined);
      this.saved.set(`record/${key}${id}`, undefined);
    }
  }
}
