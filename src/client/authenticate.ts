// Whether a record is its author's. A node's word counts for nothing here.
import { hexToBytes } from "@noble/hashes/utils.js";
import { refuse, type Refusal } from "../protocol/results.js";
import { accountKind, p256Jwk } from "../record/account.js";
import { MAX_NESTING, checkHash, checkNamespace, checkShape } from "../record/check.js";
import type { Entry } from "../record/entry.js";
import { ethereumAddress, ethereumSigner } from "../record/ethereum.js";
import { isFrozen, privateOwner } from "../record/namespace.js";
import type { SignedRecord } from "../record/record.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { briefUtf8 } from "../util/native.js";
import { P256 } from "./account.js";
import { checkInWorker } from "./check-workers.js";

/** The keys on which a document that a stock server merged is believed. */
export type MergedDocuments = "none" | "public" | "all";

/** Sizes are each node's to limit. No node allows deeper nesting. */
export const LIMITS = { recordBytes: Infinity, keyBytes: Infinity, nesting: MAX_NESTING };
const CACHED_KEYS = 1000;

const publicKeys = new BoundedCache<string, CryptoKey | Promise<CryptoKey>>(CACHED_KEYS);

/**
 * Every check but the signature's. The time is left out too: a record from the future is no
 * forgery, and a device whose clock is slow would refuse all that is new.
 */
export function checkRecord(input: unknown, merged: MergedDocuments = "none"): Entry | Refusal {
  const entry = checkShape(input, LIMITS);
  if ("ok" in entry) return entry;
  const { k } = entry.record;
  const owned = isFrozen(k) || privateOwner(k) !== undefined;
  const excused = merged === "all" || (merged === "public" && !owned);
  return checkNamespace(entry.record) ?? checkHash(entry, excused) ?? entry;
}

/** `many` says that enough others come with it to be worth a worker. */
export async function checkSignature(
  record: SignedRecord,
  many = false,
): Promise<Refusal | undefined> {
  const aside = many && accountKind(record.a) === "p256" ? checkInWorker(record) : undefined;
  if ((aside && (await aside)) ?? (await isSigned(record).catch(() => false))) return undefined;
  return refuse("InvalidSignature", "s is not the author's signature of h");
}

async function isSigned({ a, h, s }: SignedRecord): Promise<boolean> {
  if (accountKind(a) === "ethereum") {
    const signer = ethereumSigner(h, s);
    return signer !== undefined && ethereumAddress(signer) === a;
  }
  let key = publicKeys.get(a);
  if (key === undefined) {
    key = crypto.subtle.importKey("jwk", p256Jwk(a), P256, false, ["verify"]);
    publicKeys.set(a, key);
  }
  // Chromium checks on the caller's thread. With the key at hand, that is within the caller's slice.
  if (key instanceof Promise) publicKeys.set(a, (key = await key));
  return crypto.subtle.verify(P256, key, hexToBytes(s), briefUtf8(h));
}
