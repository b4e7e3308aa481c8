import { view } from "../record/merge.js";
import type { SignedRecord } from "../record/record.js";
import type { Reader } from "../store/disk-reader.js";
import type { Store } from "../store/store.js";
import type { Head } from "../store/tables.js";
import type { Policy } from "./policy.js";

export interface ReadComponents {
  store: Store;
  readonly policy: Policy;
  now(): number;
}

export interface KeyPage {
  keys: string[];
  /** The page was cut. Ask again with its last key as `after`. */
  more: boolean;
}

/** Reads one state of the store. An expired record is gone here before it is swept from disk. */
export class Reads {
  constructor(
    private readonly components: ReadComponents,
    private readonly state: "disk" | "latest",
  ) {}

  get #reader(): Reader {
    return this.components.store[this.state];
  }

  /** A key's records, oldest first. */
  heads(key: string, heads = this.#reader.heads(key)): readonly Head[] {
    const horizon = this.components.policy.horizon(key, this.components.now());
    return horizon === 0 ? heads : heads.filter(({ t }) => t > horizon);
  }

  /** What a stock reader sees at a key: the newest record, with a CRDT's changes merged. */
  json(key: string): string | undefined {
    const heads = this.heads(key);
    const newest = heads.at(-1);
    if (newest === undefined) return undefined;
    if (heads.length === 1) return this.#reader.json(newest);
    return JSON.stringify(view(heads.map((head) => this.#reader.entry(head))));
  }

  record(key: string): SignedRecord | undefined {
    const json = this.json(key);
    return json === undefined ? undefined : (JSON.parse(json) as SignedRecord);
  }

  /** At most `limit` keys under a prefix, and at most about `maxBytes` of them. */
  keys(prefix: string, after: string | undefined, limit: number, maxBytes = Infinity): KeyPage {
    const keys: string[] = [];
    let bytes = 0;
    for (const [key, heads] of this.#reader.scan(prefix, after)) {
      if (this.heads(key, heads).length === 0) continue;
      if (keys.length === limit || bytes >= maxBytes) return { keys, more: true };
      keys.push(key);
      // As it is sent: a control character takes six bytes there.
      bytes += Buffer.byteLength(JSON.stringify(key)) - 2;
    }
    return { keys, more: false };
  }
}
