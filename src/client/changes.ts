// Which of a CRDT's changes a write must carry.
import type { Entry } from "../record/entry.js";
import { valueJson } from "../util/value-json.js";

/** So many small records are folded into one, so that a reader has few signatures to check. */
const FOLDED_RECORDS = 256;
const SMALL_BYTES = 4096;
const FOLD_BYTES = 256 * 1024;

const lastText = new WeakMap<object, string>();
const textsByEntry = new WeakMap<Entry, string[]>();

/** Each change as JSON. Waiting writes share the texts, and `bytes` counts the new ones only. */
export function snapshot(changes: unknown[]): { texts: string[]; bytes: number } {
  let bytes = 0;
  const texts = changes.map((change) => {
    const text = valueJson(change) ?? "null";
    const last = lastText.get(change as object);
    if (text === last) return last;
    lastText.set(Object(change) as object, text);
    bytes += text.length;
    return text;
  });
  return { texts, bytes };
}

/** The JSON of the changes that `held` lacks. Now and then it repeats some, to replace records. */
export function newChanges(texts: string[], held: Entry[]): string {
  const all = new Set(texts);
  const sent = new Set(all);
  const small: Entry[] = [];
  // Newest first: a record whose changes are all in later ones is as good as gone.
  for (const entry of held.toReversed()) {
    const changes = textsOf(entry);
    const needed = changes.filter((text) => sent.delete(text)).length > 0;
    const known = (): boolean => changes.every((text) => all.has(text));
    if (needed && entry.bytes < SMALL_BYTES && known()) small.push(entry);
  }
  let room = small.length < FOLDED_RECORDS ? 0 : FOLD_BYTES;
  for (const entry of small) {
    if ((room -= entry.bytes) < 0) break;
    for (const text of textsOf(entry)) sent.add(text);
  }
  return `[${texts.filter((text) => sent.has(text)).join()}]`;
}

function textsOf(entry: Entry): string[] {
  let texts = textsByEntry.get(entry);
  if (texts === undefined) {
    texts = (entry.record.v as unknown[]).map((change) => JSON.stringify(change));
    textsByEntry.set(entry, texts);
  }
  return texts;
}
