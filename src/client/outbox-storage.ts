// Where waiting writes outlive a reload. Without IndexedDB, as in Node, they stay in memory only.
import type { ErrorReporter } from "../hooks/call-safely.js";
import type { SignedRecord } from "../record/record.js";
import { within } from "../util/time.js";

export interface StoredWrite {
  /** Its key in the store. It starts with the time, so that writes come back in order. */
  slot: string;
  /** The id of its message. */
  id: string;
  record: SignedRecord;
  /** An anonymous author's key, which cannot be exported: nobody could sign for it again. */
  key?: CryptoKey | undefined;
}

const TABLE = "writes";
const OPEN_MS = 5000;

/** A fault of the storage is reported, and costs nothing but the copy on disk. */
export class OutboxStorage {
  #database: IDBDatabase | undefined;
  /** Resolves once every change so far is on disk. */
  flushed: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly report: ErrorReporter,
  ) {}

  async open(): Promise<StoredWrite[]> {
    try {
      if (typeof indexedDB === "undefined") return [];
      const request = indexedDB.open(this.name, 1);
      request.onupgradeneeded = () => request.result.createObjectStore(TABLE, { keyPath: "slot" });
      const database = await within(OPEN_MS, "opening IndexedDB", resultOf(request));
      database.onversionchange = () => this.close();
      this.#database = database;
      const all = database.transaction(TABLE).objectStore(TABLE).getAll();
      return (await resultOf(all)) as StoredWrite[];
    } catch (error) {
      this.report(error);
      return [];
    }
  }

  save({ slot, id, record, key }: StoredWrite): void {
    this.#change((table) => table.put({ slot, id, record, key }));
  }

  remove({ slot }: StoredWrite): void {
    this.#change((table) => table.delete(slot));
  }

  /** Changes that have begun still finish. */
  close(): void {
    this.#database?.close();
    this.#database = undefined;
  }

  #change(apply: (table: IDBObjectStore) => void): void {
    const database = this.#database;
    if (database === undefined) return;
    this.flushed = new Promise((resolve, reject) => {
      const transaction = database.transaction(TABLE, "readwrite");
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error ?? new Error("IndexedDB gave up"));
      apply(transaction.objectStore(TABLE));
      transaction.commit();
    }).catch(this.report);
  }
}

function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error ?? new Error("IndexedDB gave up"));
  });
}
