// Puts records into a key, and takes them out.
import { Document } from "./document.js";
import type { Entry } from "./entry.js";
import { itemOf } from "./facts.js";
import { compareVersions, versionOf } from "./merge.js";
import { documentId, headsOf, type Draft, type Head, type Holding, type State } from "./state.js";

/** The record of the same id among what the key holds. It may bear another signature. */
export function heldAs(state: State, entry: Entry, holding: Holding | undefined): Head | undefined {
  if (holding?.newest.id === entry.id) return holding.newest;
  if (!holding?.document) return undefined;
  return state.get("members", documentId(entry.record.k) + itemOf(versionOf(entry)))?.head;
}

/** Adds a record that its key does not hold. If newer ones leave it no room, returns those. */
export function addRecord(
  draft: Draft,
  entry: Entry,
  held: Holding | undefined,
): Head[] | undefined {
  const { k: key, t, c } = entry.record;
  if (held === undefined) {
    draft.set("keys", key, { newest: draft.add(entry, true), revised: t });
    return undefined;
  }

  const version = versionOf(entry);
  const isNewest = compareVersions(version, held.newest) > 0;
  const replacesOlder = c === null && draft.dialect.partsOf(entry) === undefined;
  if (isNewest && replacesOlder && !held.document) {
    draft.drop(held.newest, draft.entry(held.newest.seq));
    draft.set("keys", key, { newest: draft.add(entry, true), revised: t });
    return undefined;
  }

  const document = new Document(draft, key, held.document);
  if (!held.document) document.enter(draft.entry(held.newest.seq), held.newest);
  const outranking = isNewest ? undefined : document.outranking(entry, itemOf(version));
  if (outranking) return outranking;
  for (const older of replacesOlder ? headsOf(draft, key) : []) {
    if (compareVersions(older, version) < 0) document.drop(older);
  }
  const head = draft.add(entry, isNewest);
  document.enter(entry, head);
  const newest = isNewest ? head : held.newest;
  const revised = Math.max(t, held.revised + 1);
  draft.set("keys", key, { newest, revised, document: document.save(newest) });
  return undefined;
}

/** Takes those of a key's records out that `goes` picks, and returns them. */
export function dropRecords(draft: Draft, key: string, goes: (head: Head) => boolean): Head[] {
  const held = draft.get("keys", key);
  const heads = headsOf(draft, key);
  const gone = new Set(heads.filter(goes));
  if (held === undefined || gone.size === 0) return [];

  const document = new Document(draft, key, held.document);
  for (const head of gone) document.drop(head);
  const kept = heads.filter((head) => !gone.has(head));
  // A record that is older than one which went may hold some of its parts.
  const heirs = kept.slice(0, heads.findLastIndex((head) => gone.has(head)) + 1 - gone.size);
  const entries = heirs.map((head) => [draft.entry(head.seq), head] as const);
  for (const [entry, head] of entries) document.leave(entry, head);
  for (const [entry, head] of entries) document.enter(entry, head);

  const newest = kept.at(-1);
  const size = document.save(newest);
  draft.set("keys", key, newest && { newest, revised: held.revised + 1, document: size });
  draft.loosened.push(key);
  return [...gone];
}

/** Writes the rows of a key afresh from its records, oldest first. Returns what it then holds. */
export function indexRecords(draft: Draft, key: string, heads: Head[], revised: number): Holding {
  const document = new Document(draft, key);
  for (const head of heads) document.enter(draft.entry(head.seq), head);
  const newest = heads.at(-1) as Head;
  const holding = { newest, revised, document: document.save(newest) };
  draft.set("keys", key, holding);
  return holding;
}
