// Nostr's events (NIP-01), and which of them are Tool Db's.
import { hasWork } from "../record/record.js";
import type { Signer } from "../record/sign.js";
import { sha256 } from "../util/native.js";
import { sleep } from "../util/time.js";

export interface NostrEvent {
  id: string;
  pubkey: string;
  /** In seconds. */
  created_at: number;
  kind: number;
  tags: string[][];
  content: string;
  sig: string;
}

export const PROFILE = 0;
export const CHANGES = 1078;
export const REQUEST = 21078;
export const REPLY = 21079;
export const VALUE = 30078;

export const STORED_KINDS = [VALUE, CHANGES, PROFILE];
export const FUNCTION_KINDS = [REQUEST, REPLY];

/** The tag that holds `TOPIC:KEY`, by kind. */
export const KEY_TAGS: Record<number, string | undefined> = { [VALUE]: "d", [CHANGES]: "k" };

// Tool Db's client puts no dot into a name, so the keys that start with one are free for the node.
export const profileKey = (author: string): string => `.profile/${author}`;
export const authorList = (author: string): string => `.by/${author}`;

/** The value of the first tag of this name. It is safe on what has not been checked. */
export function tagOf(tags: unknown, name: string | undefined): string | undefined {
  for (const tag of Array.isArray(tags) ? (tags as unknown[]) : []) {
    if (Array.isArray(tag) && tag[0] === name && typeof tag[1] === "string") return tag[1];
  }
  return undefined;
}

export function hasTag(tags: string[][], name: string, value: string): boolean {
  return tags.some((tag) => tag[0] === name && tag[1] === value);
}

/** What follows `TOPIC:` in a key's tag. Undefined for one of another topic. */
export function keyIn(topic: string, tag: string | undefined): string | undefined {
  return tag?.startsWith(topic) && tag[topic.length] === ":"
    ? tag.slice(topic.length + 1)
    : undefined;
}

/** `tags` and `content` are JSON. */
export function idOf(
  { pubkey, created_at, kind }: Pick<NostrEvent, "pubkey" | "created_at" | "kind">,
  tags: string,
  content: string,
): string {
  return sha256(`[0,"${pubkey}",${created_at},${kind},${tags},${content}]`);
}

const TRIES_PER_TURN = 4096;

/** Signs an event whose id has `pow` leading zeros in hex, found with NIP-13's `nonce` tag. */
export async function signEvent(
  signer: Signer,
  draft: Pick<NostrEvent, "created_at" | "kind" | "tags" | "content">,
  pow = 0,
): Promise<NostrEvent> {
  const event = { ...draft, pubkey: signer.address };
  const content = JSON.stringify(event.content);
  for (let nonce = 1; ; nonce++) {
    const tags = pow === 0 ? draft.tags : [...draft.tags, ["nonce", `${nonce}`, `${pow * 4}`]];
    const id = idOf(event, JSON.stringify(tags), content);
    if (hasWork(id, pow)) return { ...event, tags, id, sig: await signer.sign(id) };
    if (nonce % TRIES_PER_TURN === 0) await sleep(0);
  }
}
