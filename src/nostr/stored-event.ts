// An event is stored as the JSON that it is sent as. Its short fields stand at fixed places, so a
// filter reads them without parsing.
import type { NostrEvent } from "./event.js";

const ID = '{"id":"'.length;
const PUBKEY = ID + 64 + '","pubkey":"'.length;
const TIME = PUBKEY + 64 + '","created_at":'.length;
const KIND = TIME + 10 + ',"kind":'.length;
const TAGS = ',"tags":';
/** No string holds this, since a quote inside one is escaped. */
const CONTENT = ',"content":"';

/** The event must have passed `checkFields`. `tags` and `content` are its own, as JSON. */
export function eventJson(event: NostrEvent, tags: string, content: string): string {
  const { id, pubkey, created_at: time, kind, sig } = event;
  return `{"id":"${id}","pubkey":"${pubkey}","created_at":${time},"kind":${kind},"tags":${tags},"content":${content},"sig":"${sig}"}`;
}

export class StoredEvent {
  #tags: string[][] | undefined;

  constructor(readonly json: string) {}

  get id(): string {
    return this.json.slice(ID, ID + 64);
  }

  get pubkey(): string {
    return this.json.slice(PUBKEY, PUBKEY + 64);
  }

  get created_at(): number {
    return Number(this.json.slice(TIME, TIME + 10));
  }

  get kind(): number {
    return parseInt(this.json.slice(KIND, KIND + 5), 10);
  }

  get tags(): string[][] {
    if (this.#tags) return this.#tags;
    const start = this.json.indexOf(TAGS, KIND) + TAGS.length;
    const json = this.json.slice(start, this.json.indexOf(`]${CONTENT}`, start) + 1);
    return (this.#tags = JSON.parse(json) as string[][]);
  }
}

/** The store's id of an event. At equal times the store prefers the highest, and Nostr the lowest. */
export function rankOf(id: string): string {
  const bytes = Buffer.from(id, "hex");
  for (let at = 0; at < bytes.length; at++) bytes[at] = ~(bytes[at] as number);
  return bytes.toString("hex");
}
