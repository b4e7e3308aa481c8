import { isHex } from "../util/hex.js";

export type AccountKind = "p256" | "ethereum";

// The last character of a coordinate has two spare bits. They must be zero, or a key has 16 names.
const P256_ADDRESS = /^(?:[\w-]{42}[AEIMQUYcgkosw048]){2}$/;
const ETHEREUM_ADDRESS = /^0x[0-9a-fA-F]{40}$/;

const SIGNATURE_FORMS: Record<AccountKind, RegExp> = {
  p256: /^[0-9a-fA-F]{128}$/,
  ethereum: /^0x[0-9a-fA-F]{130}$/,
};

export function accountKind(address: string): AccountKind | undefined {
  if (P256_ADDRESS.test(address)) return "p256";
  return ETHEREUM_ADDRESS.test(address) ? "ethereum" : undefined;
}

/** A Nostr account's address is its public key. No classic record may have one. */
export function isNostrAddress(address: string): boolean {
  return isHex(address, 64);
}

/** Whether it names an author in either dialect. */
export function isAddress(address: string): boolean {
  return accountKind(address) !== undefined || isNostrAddress(address);
}

export function isSignature(kind: AccountKind, signature: string): boolean {
  return (kind === "p256" && isHex(signature, 128)) || SIGNATURE_FORMS[kind].test(signature);
}

/** The public key that a P-256 address spells out. */
export function p256Jwk(address: string): { kty: "EC"; crv: "P-256"; x: string; y: string } {
  return { kty: "EC", crv: "P-256", x: address.slice(0, 43), y: address.slice(43) };
}

/** The first half of `r`, in hex. Anyone can negate `s` or change the case; `r` stays. */
export function signatureId(signature: string): string {
  const start = signature.startsWith("0x") ? 2 : 0;
  return signature.slice(start, start + 32).toLowerCase();
}
