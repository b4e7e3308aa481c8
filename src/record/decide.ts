// All of a write that depends on what the store holds. It reads a draft and changes it, and knows
// no clock, no disk and no socket.
import { accept, refuse, type Outcome, type Refusal } from "../protocol/results.js";
import { utf8Length } from "../util/native.js";
import type { Entry } from "./entry.js";
import {
  claimWins,
  placementWins,
  removalName,
  signatureOf,
  timeOf,
  type Claim,
  type Fact,
  type Placement,
  type Removal,
} from "./facts.js";
import { addRecord, dropRecords, heldAs } from "./holding.js";
import type { Draft, Head, State } from "./state.js";

export interface StoreLimits {
  crdtBytes: number;
  crdtRecords: number;
  authorBytes: number;
  storeBytes: number;
  guardDays: number;
}

export interface Terms {
  now: number;
  limits: StoreLimits;
  /** The cluster has taken the record already, so the limits that depend on order are past. */
  member?: boolean | undefined;
  /** When the cluster first saw the author's claim on this frozen key. */
  seen?: number | undefined;
}

export interface Decision {
  outcome: Outcome;
  /** With `Superseded`: the records that outrank it. */
  outranking?: Head[] | undefined;
}

/** What a placement counts for against the cap on the store. */
const PLACEMENT_BYTES = 38;
/** How many times `crdtBytes` a document's records may take, with all that they repeat. */
const REPEATS = 8;
const DAY_MS = 86_400_000;

/** Decides on a record whose signature is sound. A refusal leaves the draft empty. */
export function decide(draft: Draft, entry: Entry, terms: Terms): Decision {
  const holding = draft.get("keys", entry.record.k);
  const held = heldAs(draft, entry, holding) !== undefined;
  let outranking: Head[] | undefined;
  let refusal = draft.removals.covers(entry.record)
    ? refuse("Removed", "the operator took this record down")
    : (place(draft, entry, terms, held) ?? claim(draft, entry, terms));
  if (!refusal) {
    // A claim may have emptied the key just now.
    const left = draft.rows.keys ? draft.get("keys", entry.record.k) : holding;
    if (!held || !heldAs(draft, entry, left)) outranking = addRecord(draft, entry, left);
    refusal =
      (terms.member ? undefined : checkShare(draft, entry, terms)) ?? checkCap(draft, terms);
  }
  if (refusal) draft.clear();
  const result = draft.added.size > 0 ? "Verified" : held ? "Duplicate" : "Superseded";
  return { outcome: refusal ?? accept(result), outranking };
}

/** Joins a fact that the cluster or the operator stands for. */
export function learn(draft: Draft, fact: Fact, terms: Terms): Outcome {
  let refusal: Refusal | undefined;
  let outranked = false;
  if ("claim" in fact) {
    const { key, author, seen, adopted } = fact.claim;
    refusal = joinClaim(draft, key, { author, seen, adopted });
    outranked = draft.get("claims", key)?.adopted !== adopted;
  } else if ("placement" in fact) {
    const { signature, place, seen } = fact.placement;
    refusal = joinPlacement(draft, signature, { place, seen }, terms);
  } else {
    joinRemoval(draft, { ...fact.removal, pending: true });
    outranked = draft.get("removals", removalName(fact.removal))?.until !== fact.removal.until;
  }
  refusal ??= checkCap(draft, terms);
  if (refusal) draft.clear();
  return refusal ?? accept(outranked ? "Superseded" : draft.empty ? "Duplicate" : "Verified");
}

// Who owns a frozen key.

export function ownerOf(state: State, key: string): Claim | undefined {
  const held = state.get("claims", key);
  return held && !isReleased(state, key, held) ? held : undefined;
}

/** A claim that is first seen now. It loses to any that stands, whatever the clocks say. */
export function newClaim(state: State, key: string, author: string, now: number): Claim {
  const standing = ownerOf(state, key)?.seen ?? -1;
  const released = state.removals.releasedUntil(key, author);
  return { author, seen: Math.max(now, standing + 1, released + 1) };
}

/** Drops a claim that a removal has released, with the records that rest on it. */
export function release(draft: Draft, key: string): boolean {
  const held = draft.get("claims", key);
  if (!held || !isReleased(draft, key, held)) return false;
  dropRecords(draft, key, () => true);
  draft.set("claims", key, undefined);
  draft.loosened.push(key);
  return true;
}

function claim(draft: Draft, { record: { k, a } }: Entry, terms: Terms): Refusal | undefined {
  if (!draft.dialect.needsClaim(k)) return undefined;
  const { seen, now } = terms;
  return joinClaim(draft, k, seen === undefined ? newClaim(draft, k, a, now) : { author: a, seen });
}

function joinClaim(draft: Draft, key: string, claim: Claim): Refusal | undefined {
  release(draft, key);
  const held = draft.get("claims", key);
  const released = isReleased(draft, key, claim);
  if (!released && (!held || claimWins(claim, held))) {
    draft.set("claims", key, claim);
    if (!held || held.author === claim.author) return undefined;
    dropRecords(draft, key, () => true);
    draft.loosened.push(key);
  } else if (held?.author !== claim.author) {
    const why = held ? "belongs to another author" : "was released after that claim";
    return refuse("CantOverwrite", `this frozen key ${why}`);
  }
  return undefined;
}

function isReleased({ removals }: State, key: string, { author, seen }: Claim): boolean {
  return seen <= removals.releasedUntil(key, author);
}

// The replay guard: where an unbound signature belongs.

/** The guard does not reach back to this time. */
export function guardHorizon({ totals }: State, { now, limits: { guardDays } }: Terms): number {
  return Math.max(totals.forgotten ?? 0, guardDays === 0 ? 0 : now - guardDays * DAY_MS);
}

function place(draft: Draft, entry: Entry, terms: Terms, held: boolean): Refusal | undefined {
  if (!draft.dialect.needsPlacement(entry.record)) return undefined;
  const signature = signatureOf(entry.record);
  const known = draft.get("placements", signature);
  if (known) return known.place === entry.place ? undefined : misplaced();
  const refusal = addPlacement(draft, signature, { place: entry.place, seen: terms.now }, terms);
  return held || terms.member ? undefined : refusal;
}

function joinPlacement(
  draft: Draft,
  signature: string,
  placement: Placement,
  terms: Terms,
): Refusal | undefined {
  const known = draft.get("placements", signature);
  if (!known) return addPlacement(draft, signature, placement, terms);
  if (known.place === placement.place) return undefined;
  if (!placementWins(placement, known)) return misplaced();
  draft.set("placements", signature, placement);
  for (const seq of draft.recordsAt(timeOf(signature))) {
    const { record } = draft.entry(seq);
    if (!draft.dialect.needsPlacement(record) || signatureOf(record) !== signature) continue;
    dropRecords(draft, record.k, (head) => head.seq === seq);
  }
  return undefined;
}

function addPlacement(
  draft: Draft,
  signature: string,
  placement: Placement,
  terms: Terms,
): Refusal | undefined {
  if (timeOf(signature) <= guardHorizon(draft, terms)) {
    return refuse("Expired", "the record is unbound, and too old to be told from a copy");
  }
  draft.set("placements", signature, placement);
  draft.totals.signatures++;
  return undefined;
}

function misplaced(): Refusal {
  return refuse("KeyMismatch", "this signature first came with another key or CRDT type");
}

/** A removal never shrinks. */
export function joinRemoval(draft: Draft, removal: Removal): void {
  const name = removalName(removal);
  const held = draft.get("removals", name);
  if (held && held.until >= removal.until) return;
  draft.set("removals", name, { ...removal, pending: removal.pending ?? held?.pending });
}

// Room. A write that frees as much as it takes always has some.

/** The limits on a document and on an author. They apply where a record enters the cluster. */
function checkShare(draft: Draft, { record }: Entry, { limits }: Terms): Refusal | undefined {
  const { crdtBytes, crdtRecords, authorBytes } = limits;
  if (record.c !== null && draft.added.size > 0) {
    const [now, before] = [draft, draft.below].map((state) => sizeOf(state, record.k));
    const most = [crdtRecords, crdtBytes, crdtBytes * REPEATS];
    if (now?.some((amount, at) => amount > Math.max(most[at] ?? 0, before?.[at] ?? 0))) {
      return refuse(
        "TooLarge",
        `a CRDT document may have at most ${crdtRecords} records and ${crdtBytes} bytes; read it and put it back merged`,
      );
    }
  }
  if (authorBytes === 0) return undefined;
  const [used = 0, usedBefore = 0] = [draft, draft.below].map((at) => at.get("usage", record.a));
  if (used <= Math.max(authorBytes, usedBefore)) return undefined;
  return refuse("QuotaExceeded", `an author may store at most ${authorBytes} bytes here`);
}

function sizeOf(state: State, key: string): [records: number, size: number, bytes: number] {
  const holding = state.get("keys", key);
  if (!holding) return [0, 0, 0];
  const { document, newest } = holding;
  if (document) return [document.records, document.size, document.bytes];
  const bytes = utf8Length(state.json(newest.seq));
  return [1, bytes, bytes];
}

/** What counts against the cap on the store. */
export function usedBytes({ totals }: State): number {
  return totals.bytes + totals.signatures * PLACEMENT_BYTES;
}

function checkCap(draft: Draft, { limits: { storeBytes } }: Terms): Refusal | undefined {
  if (storeBytes === 0 || usedBytes(draft) <= Math.max(storeBytes, usedBytes(draft.below)))
    return undefined;
  return refuse("StoreFull", "the store has reached its cap");
}
