// The console's one way into the store.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Limits } from "../../config/limits.js";
import { usedBytes } from "../../record/decide.js";
import { itemOf } from "../../record/facts.js";
import type { Relay } from "../../relay/relay.js";

export type Source = Pick<Relay, "store" | "reads">;

/** What a list shows of one record. */
export interface Held {
  author: string;
  time: number;
  bytes: number;
}

/** How much a walk reads before other work gets its turn. */
const STEP = { limit: 200, bytes: 128 * 1024 };

/** The keys under a prefix in order, each with its records. Other work goes on between steps. */
export async function* walk(
  { store, reads }: Source,
  prefix: string,
  after?: string,
): AsyncGenerator<[key: string, records: Held[]]> {
  for (let page; (page = await reads.range({ prefix, after, ...STEP })).length > 0;) {
    for (const held of page) {
      const records: Held[] = [];
      for (let item = "", rows; (rows = await reads.rows(held, STEP.bytes, item)).length > 0;) {
        for (const { head, json } of rows) {
          const author = store.dialect.recordOf(json).a;
          records.push({ author, time: head.t, bytes: Buffer.byteLength(json) });
          if (held.document) item = itemOf(head);
        }
        if (!held.document) break;
        await nextTurn();
      }
      yield [(after = held.key), records];
    }
    await nextTurn();
  }
}

/** What counts against the store's cap, and the most that one of `authors` has of their quota. */
export async function roomUsed(
  { store }: Source,
  authors: string[],
): Promise<Pick<Limits, "storeBytes" | "authorBytes">> {
  return store.load((state) => ({
    storeBytes: usedBytes(state),
    authorBytes: Math.max(0, ...authors.map((author) => state.get("usage", author) ?? 0)),
  }));
}
