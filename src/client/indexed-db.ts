import { sleep } from "../util/time.js";
import type { ClientStorage, Row } from "./storage.js";

const TABLE = "rows";
/** The one table of version 1. */
const OLD_TABLE = "writes";
/** A browser closes a database when it likes: to free memory, or when site data is cleared. */
const CLOSED = ["InvalidStateError", "AbortError", "UnknownError"];
/** Until it has finished with that, it aborts each attempt to open the database again. */
const REOPEN_PAUSES_MS = [0, 25, 100, 400, 1000];

/** The storage of a browser, which the tabs of an origin share. Undefined where there is none. */
export function indexedDbStorage(name: string): ClientStorage | undefined {
  if (!("indexedDB" in globalThis)) return undefined;
  let database: Promise<IDBDatabase> | undefined;
  let tabs: BroadcastChannel | undefined;

  async function transact<T>(
    mode: IDBTransactionMode,
    work: (table: IDBObjectStore) => T,
    [pause, ...pauses] = REOPEN_PAUSES_MS,
  ): Promise<T> {
    try {
      const transaction = (await (database ??= open(name))).transaction(TABLE, mode);
      return await new Promise((resolve, reject) => {
        transaction.onabort = () => reject(transaction.error ?? new Error("IndexedDB gave up"));
        // Chromium says nothing more of a transaction that it was committing by then.
        transaction.db.onclose = () => reject(new DOMException("it was closed", "AbortError"));
        const result = work(transaction.objectStore(TABLE));
        transaction.oncomplete = () => resolve(result);
        transaction.commit();
      });
    } catch (error) {
      await close();
      if (pause === undefined || !CLOSED.includes((error as Error).name)) throw error;
      await sleep(pause);
      return transact(mode, work, pauses);
    }
  }

  async function close(): Promise<void> {
    const closing = database;
    database = undefined;
    (await closing?.catch(() => {}))?.close();
  }

  return {
    async load() {
      const [keys, values] = await transact(
        "readonly",
        (table) => [table.getAllKeys(), table.getAll()] as const,
      );
      const all: unknown[] = values.result;
      return keys.result.map((key, at): Row => [key as string, all[at]]);
    },
    async save(changes) {
      await transact("readwrite", (table) => {
        for (const [key, value] of changes) {
          if (value === undefined) table.delete(key);
          else table.put(value, key);
        }
      });
      tabs?.postMessage(changes);
    },
    listen(heard) {
      tabs = new BroadcastChannel(name);
      tabs.onmessage = ({ data }) => heard(data as Row[]);
    },
    close() {
      tabs?.close();
      return close();
    },
  };
}

function open(name: string): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open(name, 2);
    request.onupgradeneeded = ({ oldVersion }) => {
      const table = request.result.createObjectStore(TABLE);
      if (oldVersion !== 1) return;
      const writes = (request.transaction as IDBTransaction).objectStore(OLD_TABLE).getAll();
      writes.onsuccess = () => {
        for (const write of writes.result as { slot: string }[]) {
          table.put(write, `write/${write.slot}`);
        }
        request.result.deleteObjectStore(OLD_TABLE);
      };
    };
    request.onerror = () => reject(request.error ?? new Error("IndexedDB gave up"));
    request.onsuccess = () => {
      request.result.onversionchange = () => request.result.close();
      resolve(request.result);
    };
  });
}
