// Which records a key keeps, when it can keep several.
//
// Each part, such as a change of a CRDT, belongs to the newest record that holds it, and a record
// stays while it owns a part. So any order of arrival gives the same state, and a record costs its
// own parts however large the document is.
import { sha256 } from "../util/native.js";
import type { Entry } from "./entry.js";
import { itemOf } from "./facts.js";
import { documentId, type DocumentSize, type Draft, type Head, type Member } from "./state.js";

/** The one part of a record that replaces all older ones. It stays, to keep those out. */
const FLOOR = "";
const FLOOR_ONLY = new Map([[FLOOR, 0]]);

/** A working copy of one key's rows. A key with one record has none, so it is indexed here. */
export class Document {
  readonly size: DocumentSize;
  readonly #id: string;
  readonly #stored: boolean;
  readonly #owners = new Map<string, string | undefined>();
  readonly #members = new Map<string, Member | undefined>();
  readonly #parts = new Map<Entry, Map<string, number>>();

  /** Starts from the stored rows, if their `size` is given, and otherwise from nothing. */
  constructor(
    private readonly draft: Draft,
    key: string,
    size?: DocumentSize,
  ) {
    this.#id = documentId(key);
    this.#stored = size !== undefined;
    this.size = { records: 0, bytes: 0, size: 0, ...size };
  }

  member(item: string): Member | undefined {
    if (this.#members.has(item) || !this.#stored) return this.#members.get(item);
    return this.draft.get("members", this.#id + item);
  }

  /** The newer records that leave this one nothing to own. Undefined if it would own something. */
  outranking(entry: Entry, item: string): Head[] | undefined {
    const floor = this.#owner(FLOOR) ?? "";
    const parts = floor > item ? [FLOOR] : [...this.#partsOf(entry).keys()];
    const owners = new Set(parts.map((part) => this.#owner(part) ?? ""));
    if ([...owners].some((owner) => owner < item)) return undefined;
    return [...owners].flatMap((owner) => this.member(owner)?.head ?? []);
  }

  /** Gives a record each part that no newer one holds, and drops those that are left with none. */
  enter(entry: Entry, head: Head): void {
    const item = itemOf(head);
    const member = { head, parts: 0, size: entry.bytes };
    const losers = new Map<string, Member>();
    for (const [part, bytes] of this.#partsOf(entry)) {
      const owner = this.#owner(part);
      if (owner !== undefined && owner > item) {
        member.size -= bytes;
        continue;
      }
      member.parts++;
      this.#owners.set(part, item);
      const loser = owner && (losers.get(owner) ?? this.member(owner));
      if (!loser) continue;
      losers.set(owner, { head: loser.head, parts: loser.parts - 1, size: loser.size - bytes });
      this.size.size -= bytes;
    }
    this.#members.set(item, member);
    this.#count(1, entry.bytes, member.size);
    for (const [owner, loser] of losers) {
      this.#members.set(owner, loser);
      if (loser.parts === 0) this.drop(loser.head);
    }
  }

  drop(head: Head): void {
    const entry = this.draft.entry(head.seq);
    this.leave(entry, head);
    this.draft.drop(head, entry);
  }

  /** Takes a record out of the index. No older one takes over its parts. */
  leave(entry: Entry, head: Head): void {
    const item = itemOf(head);
    const member = this.member(item);
    for (const part of member?.parts ? this.#partsOf(entry).keys() : []) {
      if (this.#owner(part) === item) this.#owners.set(part, undefined);
    }
    this.#members.set(item, undefined);
    this.#count(-1, -entry.bytes, -(member?.size ?? 0));
  }

  /** Writes the rows to the draft. Returns the size, unless `newest` is the only record left. */
  save(newest: Head | undefined): DocumentSize | undefined {
    const several = this.size.records > 1;
    if (!several && !this.#stored) return undefined;
    if (!several && newest) this.leave(this.draft.entry(newest.seq), newest);
    for (const [part, owner] of this.#owners) this.draft.set("parts", this.#row(part), owner);
    for (const [item, member] of this.#members) this.draft.set("members", this.#id + item, member);
    return several ? this.size : undefined;
  }

  #owner(part: string): string | undefined {
    if (this.#owners.has(part) || !this.#stored) return this.#owners.get(part);
    return this.draft.get("parts", this.#row(part));
  }

  #row(part: string): string {
    return this.#id + sha256(part).slice(0, 32);
  }

  #partsOf(entry: Entry): Map<string, number> {
    let parts = this.#parts.get(entry);
    if (!parts) this.#parts.set(entry, (parts = this.draft.dialect.partsOf(entry) ?? FLOOR_ONLY));
    return parts;
  }

  #count(records: number, bytes: number, size: number): void {
    this.size.records += records;
    this.size.bytes += bytes;
    this.size.size += size;
  }
}
