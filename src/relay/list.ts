// A range of keys with their records, for the wire, RPC and plugins.
import type { Limits } from "../config/limits.js";
import { isDeleted, restOf, type KeyRange } from "../record/range.js";
import type { SignedRecord } from "../record/record.js";
import type { Held, Store } from "../store/store.js";
import { andThen, run, wait, type Maybe, type Steps } from "../util/maybe.js";
import type { Reads } from "./reads.js";

export interface ListComponents {
  store: Pick<Store, "dialect">;
  reads: Reads;
  config: { limits: Pick<Limits, "queryKeys" | "replyBytes"> };
}

export interface ListQuery extends KeyRange {
  limit?: number | undefined;
  /** Count keys whose value is null too. */
  deleted?: boolean | undefined;
}

export interface ViewPage {
  records: SignedRecord[];
  /** The page ended before the range did. It then covers the keys up to `last`. */
  more: boolean;
  last?: string;
}

/** The most keys that are read at once. */
const STEP_KEYS = 1000;

/**
 * Gives `take` each key of one page, and whether it is one of the `limit`. `take` answers with the
 * bytes that it read. Returns the page's last key, unless the range ends with it.
 */
export function* walkPage(
  { store, reads, config }: ListComponents,
  { limit = Infinity, deleted, ...range }: ListQuery,
  take: (held: Held, listed: boolean) => Maybe<number>,
): Steps<string | undefined> {
  const { queryKeys, replyBytes } = config.limits;
  let [keys, skipped, bytes] = [0, 0, 0];
  let last: string | undefined;
  for (;;) {
    // One key more tells whether the range goes on. Each deleted key lengthens the next step.
    const step = Math.min(STEP_KEYS, limit - keys + skipped + 1);
    const rest = last === undefined ? range : restOf(range, last);
    const page = yield* wait(reads.range({ ...rest, limit: step, bytes: replyBytes }));
    if (page.length === 0) return undefined;
    for (const held of page) {
      if (keys >= limit || keys + skipped >= queryKeys || bytes >= replyBytes) return last;
      const listed =
        deleted || hasValue(held.json) || !isDeleted(store.dialect.recordOf(held.json));
      if (listed) keys++;
      else skipped++;
      const read = take(held, listed);
      bytes += typeof read === "number" ? read : yield* wait(read);
      last = held.key;
    }
  }
}

/** One page, with each document merged into one record. */
export function viewPage(relay: ListComponents, query: ListQuery): Maybe<ViewPage> {
  const records: SignedRecord[] = [];
  const take = (held: Held, listed: boolean): Maybe<number> =>
    andThen(listed ? relay.reads.view(held) : held.json, (json) => {
      if (listed) records.push(JSON.parse(json) as SignedRecord);
      return Buffer.byteLength(json);
    });
  return andThen(run(walkPage(relay, query, take)), (last) =>
    last === undefined ? { records, more: false } : { records, more: true, last },
  );
}

/** Up to `limit` records, however many pages they take. */
export async function listViews(relay: ListComponents, query: ListQuery): Promise<SignedRecord[]> {
  const { limit = Infinity } = query;
  const all: SignedRecord[] = [];
  while (all.length < limit) {
    const { records, last } = await viewPage(relay, { ...query, limit: limit - all.length });
    for (const record of records) all.push(record);
    if (last === undefined) break;
    query = restOf(query, last);
  }
  return all;
}

/** True for nearly all records that have a value, without parsing them. */
function hasValue(json: string): boolean {
  return (
    json.endsWith(',"c":null}') && !json.endsWith(',"v":null,"c":null}') && json.includes(',"v":')
  );
}
