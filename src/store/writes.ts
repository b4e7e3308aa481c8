import type { Database, RootDatabase } from "lmdb";
import { messageOf } from "../util/errors.js";

const LMDB_KEY_BYTES = 1978;

/**
 * The rows of one transaction. They are gathered and checked first, because when the callback of
 * an lmdb batch throws, lmdb commits what it was given until then.
 */
export class Writes {
  readonly #rows: [table: Database<unknown, Buffer>, key: Buffer, value: unknown][] = [];

  /** Without a value, the row is deleted. */
  set<V>(table: Database<V, Buffer>, key: Buffer, value?: V): void {
    if (key.length === 0 || key.length > LMDB_KEY_BYTES) {
      throw new RangeError(`the store cannot hold a key of ${key.length} bytes`);
    }
    this.#rows.push([table, key, value]);
  }

  /** Resolves once all rows are synced to disk. If it rejects, none is there. */
  async commit(root: RootDatabase): Promise<void> {
    try {
      await root.batch(() => {
        for (const [table, key, value] of this.#rows.splice(0)) {
          void (value === undefined ? table.remove(key) : table.put(key, value));
        }
      });
    } catch (error) {
      // lmdb reports the cause of a failed commit through a second promise.
      const { commitError } = error as { commitError?: Promise<never> };
      const cause = await commitError?.catch((reason: unknown) => reason);
      throw new Error(messageOf(cause ?? error), { cause: error });
    }
  }
}
