// Stock Tool Db's `Peer`: a server's signed statement of where its WebSocket is.
import type { Multiaddr } from "@multiformats/multiaddr";
import type { ServerEntry } from "../protocol/messages.js";
import type { Signer } from "../record/sign.js";
import { verifySignature } from "../signatures/verify.js";
import { isObject } from "../util/json.js";
import { sha256 } from "../util/native.js";
import { hostOf, loopback, nonPublic } from "./addresses.js";

const MAX_FIELD_LENGTH = 255;

/** The WebSocket address that is likeliest to work from elsewhere. */
export function bestWebSocket(addresses: Multiaddr[]): { host: string; port: number } | undefined {
  const reach = (host: string): number => Number(loopback.has(host)) + Number(nonPublic.has(host));
  return addresses
    .filter((address) => /\/wss?(\/p2p\/\w+)?$/.test(address.toString()))
    .map((address) => ({
      host: hostOf(address),
      port: Number(address.getComponents().find(({ name }) => name === "tcp")?.value),
    }))
    .sort((a, b) => reach(a.host) - reach(b.host))[0];
}

export async function signServerEntry(
  account: Signer,
  place: Pick<ServerEntry, "topic" | "timestamp" | "host" | "port">,
): Promise<ServerEntry> {
  return { ...place, address: account.address, sig: await account.sign(signedHash(place)) };
}

/** The entry, without any other field, if it is well-formed, signed and for this topic. */
export function readServerEntry(input: unknown, topic: string): ServerEntry | undefined {
  if (!isObject(input) || input.topic !== topic) return undefined;
  const { timestamp, host, port, address, sig } = input;
  if (typeof timestamp !== "number" || typeof port !== "number") return undefined;
  if (!isShort(host) || !isShort(address) || !isShort(sig)) return undefined;
  const entry = { topic, timestamp, host, port, address, sig };
  return verifySignature(address, signedHash(entry), sig) ? entry : undefined;
}

function isShort(value: unknown): value is string {
  return typeof value === "string" && value.length <= MAX_FIELD_LENGTH;
}

function signedHash({
  topic,
  timestamp,
  host,
  port,
}: Omit<ServerEntry, "address" | "sig">): string {
  return sha256(`${topic}-${timestamp}-${host}:${port}`);
}
