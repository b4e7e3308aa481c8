// The part of a write that depends on what the store holds. Nothing here waits.
import type { Limits } from "../config/limits.js";
import { accept, refuse, type Outcome, type Refusal } from "../protocol/results.js";
import { signatureId } from "../record/account.js";
import type { Entry } from "../record/entry.js";
import { merge } from "../record/merge.js";
import { claimsEarlier, isFrozen, type Claim } from "../record/namespace.js";
import { isBound } from "../record/record.js";
import { itemOf } from "../store/item-index.js";
import type { Store } from "../store/store.js";
import { SIGNATURE_BYTES, type Head } from "../store/tables.js";

/** What the operator, or a node of the same cluster, says about a record. */
export interface Trust {
  /** When the author's claim on this frozen key was first seen. */
  seen?: number | undefined;
  /** A stock server merged this CRDT document, so its hash need not match. */
  vouched?: boolean | undefined;
}

/** A record that is no replay and that its author may write, and what writing it involves. */
export interface Admission {
  /** The records that it competes with: none, if it displaces an owner. */
  held: readonly Head[];
  /** A signature that the replay guard has yet to learn. */
  signature?: string;
  /** The key's new owner, or an earlier time for the present one. */
  claim?: Claim;
}

/** The replay guard, then frozen ownership. */
export function admit(store: Store, entry: Entry, trust: Trust, now: number): Admission | Refusal {
  const { record } = entry;
  const { latest, removals } = store;
  if (removals.covers(record)) return refuse("Removed", "the operator took this record down");
  const admission: Admission = { held: latest.heads(record.k) };

  if (!isBound(record)) {
    const signature = itemOf({ t: record.t, id: signatureId(record.s) });
    const place = latest.placeOf(signature);
    if (place === undefined) admission.signature = signature;
    else if (place !== entry.place) {
      return refuse("KeyMismatch", "this signature first came with another key or CRDT type");
    }
  }

  if (isFrozen(record.k)) {
    const owner = latest.owner(record.k);
    const claim = { author: record.a, seen: trust.seen ?? now };
    if (owner === undefined || (trust.seen !== undefined && claimsEarlier(claim, owner))) {
      admission.claim = claim;
      if (owner?.author !== record.a) admission.held = [];
    } else if (owner.author !== record.a) {
      return refuse("CantOverwrite", "this frozen key belongs to another author");
    }
  }
  return admission;
}

/**
 * Whether the key holds the record already, or a later one of its author that replaces it. Anyone
 * can send such a record, so a verifier must not count it against the author.
 */
export function isReplay({ latest }: Store, entry: Entry, { held }: Admission): boolean {
  const incoming = unstoredHead(entry);
  const load = (head: Head): Entry => (head === incoming ? entry : latest.entry(head));
  const own = held.filter((head) => head.t >= incoming.t && load(head).record.a === entry.record.a);
  return merge(own, incoming, load) === undefined;
}

/** Merges the record into its key, if there is room, and stages the result. */
export function decide(store: Store, entry: Entry, admission: Admission, limits: Limits): Outcome {
  const { held, signature, claim } = admission;
  const incoming = unstoredHead(entry);
  const load = (head: Head): Entry => (head === incoming ? entry : store.latest.entry(head));
  const heads = merge(held, incoming, load);

  const refusal =
    (heads && entry.record.c !== null ? checkDocument(heads.map(load), limits) : undefined) ??
    checkRoom(store, entry, heads, signature, limits);
  if (refusal) return refusal;

  if (signature) store.addSignature(signature, entry.place);
  if (claim) store.setOwner(entry.record.k, claim);
  if (!heads) return accept(held.some(({ id }) => id === entry.id) ? "Duplicate" : "Superseded");
  store.add(entry, incoming, heads);
  return accept("Verified");
}

/** Spelt out, since Node 20 makes a new hidden class for each spread that adds a field. */
function unstoredHead({ record: { t, c }, id }: Entry): Head {
  return { seq: 0, t, id, c };
}

function checkDocument(records: Entry[], { crdtBytes, crdtRecords }: Limits): Refusal | undefined {
  const bytes = records.reduce((sum, record) => sum + record.bytes, 0);
  if (records.length <= crdtRecords && bytes <= crdtBytes) return undefined;
  return refuse(
    "TooLarge",
    `a CRDT document may have at most ${crdtRecords} records and ${crdtBytes} bytes; read it and put it back merged`,
  );
}

/** A write that frees as much as it takes always has room. */
function checkRoom(
  { latest }: Store,
  { record, bytes }: Entry,
  heads: Head[] | undefined,
  signature: string | undefined,
  { authorBytes, storeBytes }: Limits,
): Refusal | undefined {
  if (authorBytes === 0 && storeBytes === 0) return undefined;
  let authorGrowth = heads ? bytes : 0;
  let storeGrowth = authorGrowth + (signature ? SIGNATURE_BYTES : 0);
  for (const head of heads ? latest.heads(record.k) : []) {
    if (heads?.some(({ seq }) => seq === head.seq)) continue;
    const dropped = latest.entry(head);
    storeGrowth -= dropped.bytes;
    if (dropped.record.a === record.a) authorGrowth -= dropped.bytes;
  }

  if (authorBytes > 0 && authorGrowth > 0 && latest.usage(record.a) + authorGrowth > authorBytes) {
    return refuse("QuotaExceeded", `an author may store at most ${authorBytes} bytes here`);
  }
  const totals = latest.totals();
  const used = totals.bytes + totals.signatures * SIGNATURE_BYTES;
  if (storeBytes > 0 && storeGrowth > 0 && used + storeGrowth > storeBytes) {
    return refuse("StoreFull", "the store has reached its cap");
  }
  return undefined;
}
