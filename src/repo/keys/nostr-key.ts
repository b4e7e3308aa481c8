// A secret key as Nostr's software writes it: 64 hex digits, or NIP-19's `nsec1…`.
import { bech32 } from "@scure/base";

/** Undefined for text of any other form. Throws if an `nsec` is mistyped. */
export function readNostrSecret(text: string): Uint8Array | undefined {
  if (/^[0-9a-f]{64}$/i.test(text)) return Buffer.from(text, "hex");
  if (!/^nsec1/i.test(text)) return undefined;
  const { bytes } = bech32.decodeToBytes(text);
  if (bytes.length !== 32) throw new Error("an nsec holds 32 bytes");
  return bytes;
}
