// Which records a key keeps, and what a reader sees.
//
// `supersedes` is a strict partial order and a key keeps the records that nothing supersedes.
// That is why any order of arrival gives the same state.
import { canonicalJson } from "../util/json.js";
import type { Entry } from "./entry.js";
import type { CrdtType, SignedRecord } from "./record.js";

/** What ranks a record, without its value. */
export interface Version {
  t: number;
  id: string;
  c: CrdtType | null;
}

export function versionOf({ record: { t, c }, id }: Entry): Version {
  return { t, id, c };
}

/** Oldest first: by time, then by id. */
export function compareVersions(a: Version, b: Version): number {
  return a.t - b.t || (a.id < b.id ? -1 : a.id > b.id ? 1 : 0);
}

/**
 * A plain record supersedes everything older. A CRDT record supersedes an older one of its type
 * whose changes it holds. It never supersedes a plain record, which must stay to keep out the
 * changes from before it.
 */
function supersedes<V extends Version>(a: V, b: V, load: (version: V) => Entry): boolean {
  if (compareVersions(a, b) <= 0) return false;
  return a.c === null || (a.c === b.c && holdsChanges(load(a), load(b)));
}

/** What a key holds once `incoming` joins `held`, oldest first. Undefined if it adds nothing. */
export function merge<V extends Version>(
  held: readonly V[],
  incoming: V,
  load: (version: V) => Entry,
): V[] | undefined {
  if (held.some((old) => old.id === incoming.id || supersedes(old, incoming, load))) {
    return undefined;
  }
  const kept = held.filter((old) => !supersedes(incoming, old, load));
  return [...kept, incoming].sort(compareVersions);
}

/** The newest of a key's records, oldest first in `held`, with all changes of its CRDT type. */
export function view(held: readonly Pick<Entry, "record">[]): SignedRecord | undefined {
  const newest = held.at(-1)?.record;
  if (!newest?.c) return newest;
  const parts = held.filter(({ record }) => record.c === newest.c);
  if (parts.length === 1) return newest;
  const changes = new Map<string, unknown>();
  for (const part of parts) {
    for (const [content, change] of changesOf(part)) changes.set(content, change);
  }
  return { ...newest, v: [...changes.values()] };
}

const changeSets = new WeakMap<object, Map<string, unknown>>();

/** A CRDT record's changes, by their content. */
function changesOf(entry: Pick<Entry, "record">): Map<string, unknown> {
  let changes = changeSets.get(entry);
  if (changes === undefined) {
    const list = entry.record.v as unknown[];
    changes = new Map(list.map((change) => [canonicalJson(change), change]));
    changeSets.set(entry, changes);
  }
  return changes;
}

function holdsChanges(a: Entry, b: Entry): boolean {
  const held = changesOf(a);
  for (const content of changesOf(b).keys()) if (!held.has(content)) return false;
  return true;
}
