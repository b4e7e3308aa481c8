// Signed records for clients that verify them: those of one key, or of a prefix page by page.
import type { Limits } from "../config/limits.js";
import type { BacklogMessage } from "../protocol/messages.js";
import { parseEntry } from "../store/disk-reader.js";
import type { Store } from "../store/store.js";
import type { Head } from "../store/tables.js";
import { RecordList, type Frame } from "./frames.js";
import type { Reads } from "./reads.js";

/** A client that missed no more writes than this is served from the end of the log. */
const RECENT_WRITES = 500;
const PAGE_BYTES = 256 * 1024;

export function listRecords(
  { disk }: Store,
  heads: readonly Head[],
  list = new RecordList(),
): RecordList {
  for (const head of heads) {
    list.add(disk.json(head), head.c === null || disk.entry(head).hashMatches);
  }
  return list;
}

export function backlogPage(
  store: Store,
  reads: Reads,
  { id, key: prefix, since, after }: BacklogMessage,
  limits: Limits,
): Frame {
  const known = store.cursors.position(since ?? "");
  const maxBytes = Math.min(PAGE_BYTES, limits.replyBytes);
  if (known > 0 && !after && store.seq - known <= RECENT_WRITES) {
    const recent = recentRecords(store, reads, prefix, known, maxBytes);
    if (recent) return recent.toFrame(id);
  }

  const list = new RecordList();
  let scanned = 0;
  for (const [key, heads] of store.disk.scan(prefix, after)) {
    listRecords(
      store,
      reads.heads(key, heads).filter(({ seq }) => seq > known),
      list,
    );
    if (++scanned >= limits.queryKeys || list.length >= maxBytes) {
      return list.toFrame(id, { after: key });
    }
  }
  return list.toFrame(id);
}

/** Undefined if the end of the log is more than a page. */
function recentRecords(
  store: Store,
  reads: Reads,
  prefix: string,
  known: number,
  maxBytes: number,
): RecordList | undefined {
  const list = new RecordList();
  let read = 0;
  for (const [seq, json] of store.disk.since(known)) {
    if ((read += json.length) > maxBytes) return undefined;
    const { record, hashMatches } = parseEntry(json);
    if (record.k.startsWith(prefix) && reads.heads(record.k).some((head) => head.seq === seq)) {
      list.add(json, hashMatches);
    }
  }
  return list;
}
