// A stock client cannot page, so it is given the keys of many pages in one reply.
import type { Limits } from "../config/limits.js";
import type { Keys } from "../relay/reads.js";
import { Locks } from "../util/locks.js";
import type { Maybe } from "../util/maybe.js";
import { sleep } from "../util/time.js";

export interface KeySource {
  query(prefix: string, after?: string): Maybe<Keys>;
}

export interface KeyAsker {
  readonly id: string;
  /** The largest message that reaches it. */
  readonly messageBytes: number;
  /** Resolves once it has read what it was sent, with whether it is still there. */
  ready(): Promise<boolean>;
  /** With `more`, the list is cut. */
  reply(list: Keys): void;
}

/** Room for the rest of a `queryAck`, with the longest id. */
const ENVELOPE_BYTES = 2048;
const EVERYONE = "";

export class KeyLists {
  readonly #locks = new Locks();

  constructor(
    private readonly source: KeySource,
    private readonly limits: Limits,
  ) {}

  /** Answers a query, whose first page has been read. */
  answer(asker: KeyAsker, prefix: string, first: Keys): Maybe<void> {
    if (first.more) return this.#answerAtLength(asker, prefix);
    const list = new KeyList(asker, this.limits);
    asker.reply(list.add(first));
  }

  /** Long lists are gathered one at a time, and only for a client that reads. */
  async #answerAtLength(asker: KeyAsker, prefix: string): Promise<void> {
    await this.#locks.enter(asker.id);
    if (!(await asker.ready())) return this.#locks.leave(asker.id);
    await this.#locks.enter(EVERYONE);
    try {
      const list = new KeyList(asker, this.limits);
      let all = list.add(await this.source.query(prefix));
      while (all.more && !list.full) {
        await sleep(0);
        all = list.add(await this.source.query(prefix, all.keys.at(-1)));
      }
      asker.reply(all);
    } finally {
      this.#locks.leave(EVERYONE);
      this.#locks.leave(asker.id);
    }
  }
}

class KeyList {
  full = false;
  readonly #keys: string[] = [];
  readonly #maxKeys: number;
  #room: number;

  constructor({ messageBytes }: KeyAsker, limits: Limits) {
    const { queryKeys, replyBytes, unsentBytes, stockFactor } = limits;
    this.#maxKeys = queryKeys * stockFactor;
    // A reply that fills the outbox would cost the connection.
    const allowed = Math.max(replyBytes, Math.min(replyBytes * stockFactor, unsentBytes * 0.75));
    this.#room = Math.min(allowed, messageBytes - ENVELOPE_BYTES);
  }

  add({ keys, more }: Keys): Keys {
    for (const key of keys) {
      this.#room -= Buffer.byteLength(JSON.stringify(key)) + 1;
      this.full = this.#room < 0 || this.#keys.length === this.#maxKeys;
      if (this.full) break;
      this.#keys.push(key);
    }
    return { keys: this.#keys, more: more || this.full };
  }
}
