// The console's one way into the store.
import { setImmediate as nextTurn } from "node:timers/promises";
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
      const records = (await reads.rows(held)).map(({ head, json }) => ({
        author: store.dialect.recordOf(json).a,
        time: head.t,
        bytes: Buffer.byteLength(json),
      }));
      yield [(after = held.key), records];
    }
    await nextTurn();
  }
}
