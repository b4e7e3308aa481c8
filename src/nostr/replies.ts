// What the node says besides events. A reason is NIP-01's prefix, our result code and a sentence.
import type { Outcome, ResultCode } from "../protocol/results.js";
import { Frame } from "../relay/frames.js";

const PREFIXES: Record<Exclude<ResultCode, "Verified">, string> = {
  Duplicate: "duplicate",
  Superseded: "duplicate",
  InvalidData: "invalid",
  InvalidTimestamp: "invalid",
  InvalidHashNonce: "invalid",
  InvalidSignature: "invalid",
  KeyMismatch: "invalid",
  BindingRequired: "invalid",
  TooLarge: "invalid",
  Expired: "invalid",
  NoProofOfWork: "pow",
  AddressMismatch: "restricted",
  CantOverwrite: "restricted",
  InvalidVerification: "blocked",
  CustomVerificationFailed: "blocked",
  AuthorDenied: "blocked",
  QuotaExceeded: "blocked",
  Removed: "blocked",
  TooMany: "rate-limited",
  RateLimited: "rate-limited",
  StoreFull: "error",
  StorageFailed: "error",
};

const HELD = { Duplicate: "the node has this event", Superseded: "the node has a newer one" };

/** The pipeline speaks of a record's fields, and of a document that its author can merge. */
const WORDING: [RegExp, string][] = [
  [/^s is not .*/, "sig is not pubkey's signature of id"],
  [/^t is /, "created_at is "],
  [/^h must /, "id must "],
  [/; read it and put it back merged$/, ""],
];

export function reasonOf(outcome: Outcome): string {
  if (outcome.result === "Verified") return "";
  const text = outcome.ok
    ? HELD[outcome.result]
    : WORDING.reduce((message, [old, own]) => message.replace(old, own), outcome.message);
  return `${PREFIXES[outcome.result]}: ${outcome.result}: ${text}`;
}

export function frameOf(...message: unknown[]): Frame {
  return new Frame(JSON.stringify(message));
}
