import { walk, type Source } from "./held.js";

export interface RecordQuery {
  prefix: string;
  author?: string;
  after?: string;
  limit: number;
}

/** One key. With an author in the query, it counts that author's records alone. */
export interface RecordRow {
  key: string;
  /** The author and time of the newest record. */
  author: string;
  time: number;
  records: number;
  bytes: number;
}

export interface RecordPage {
  rows: RecordRow[];
  /** The `after` of the next page. Null at the end. */
  next: string | null;
  /** How many keys were looked at. */
  searched: number;
}

/** No index leads from an author to keys, so a search answers after this long with what it has. */
const SEARCH_MS = 500;

export async function findRecords(source: Source, query: RecordQuery): Promise<RecordPage> {
  const { prefix, author, after, limit } = query;
  const until = performance.now() + SEARCH_MS;
  const page: RecordPage = { rows: [], next: null, searched: 0 };
  for await (const [key, held] of walk(source, prefix, after)) {
    if (page.rows.length === limit || (page.searched > 0 && performance.now() > until)) return page;
    page.next = key;
    page.searched++;
    const records = held.filter((record) => author === undefined || record.author === author);
    if (records.length === 0) continue;
    const newest = records.reduce((a, b) => (a.time > b.time ? a : b));
    const bytes = records.reduce((sum, record) => sum + record.bytes, 0);
    page.rows.push({
      key,
      author: newest.author,
      time: newest.time,
      records: records.length,
      bytes,
    });
  }
  return { ...page, next: null };
}
