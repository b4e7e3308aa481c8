// The signed records of a prefix, page by page, for clients that verify them.
import type { BacklogMessage } from "../protocol/messages.js";
import { itemOf } from "../record/facts.js";
import type { Frame } from "../relay/frames.js";
import type { Relay } from "../relay/relay.js";
import type { Held } from "../store/store.js";
import { wait, type Steps } from "../util/maybe.js";
import { RecordList } from "./record-list.js";

type Components = Pick<Relay, "store" | "reads" | "policy" | "config" | "now">;

/** A client that missed no more writes than this is served from the end of the log. */
const RECENT_WRITES = 500;
const STEP_KEYS = 1000;
export const PAGE_BYTES = 256 * 1024;
/** In an `after`, it comes between a document's key and its last item sent. No key holds one. */
const WITHIN = "\ud800";

export function* backlogPage(relay: Components, message: BacklogMessage): Steps<Frame> {
  const { store, reads, config } = relay;
  const { id, key: prefix, since } = message;
  const known = store.cursors.position(since ?? "");
  const bytes = Math.min(PAGE_BYTES, config.limits.replyBytes);
  if (known > 0 && !message.after && store.seq - known <= RECENT_WRITES) {
    const recent = yield* recentRecords(relay, prefix, known, bytes);
    if (recent) return recent.toFrame(id);
  }

  const list = new RecordList();
  let scanned = 0;
  /** Returns the `after` of the next page, once this one is full. */
  function* add(held: Held, from?: string): Steps<string | undefined> {
    const rows = yield* wait(reads.rows(held, bytes, from));
    list.addRows(rows.filter(({ head }) => head.seq > known));
    const last = rows.at(-1)?.head;
    if (last && last.seq !== held.newest.seq) return held.key + WITHIN + itemOf(last);
    scanned += Math.max(1, rows.length);
    return scanned >= config.limits.queryKeys || list.length >= bytes ? held.key : undefined;
  }

  const [, document, item] = /^(.*)\ud800([0-9a-f]{76})$/s.exec(message.after ?? "") ?? [];
  let after = document ?? message.after ?? undefined;
  const begun = document?.startsWith(prefix) ? yield* wait(reads.held(document)) : undefined;
  let next = begun && (yield* add(begun, item));
  while (next === undefined) {
    const page = yield* wait(reads.range({ prefix, after, limit: STEP_KEYS, bytes }));
    if (page.length === 0) break;
    for (const held of page) if ((next = yield* add(held)) !== undefined) break;
    after = page.at(-1)?.key;
  }
  return list.toFrame(id, { after: next });
}

/** Undefined if the end of the log is more than a page. */
function* recentRecords(
  relay: Components,
  prefix: string,
  known: number,
  bytes: number,
): Steps<RecordList | undefined> {
  const { store, policy } = relay;
  const rows = yield* wait(store.since(known, bytes));
  if (rows.reduce((sum, { json }) => sum + json.length, 0) >= bytes) return undefined;
  const list = new RecordList();
  for (const { json } of rows) {
    const { record, hashMatches } = store.dialect.parse(json);
    const wanted = record.k.startsWith(prefix) && !policy.checkAge(record, relay.now());
    if (wanted) list.add(json, hashMatches);
  }
  return list;
}
