import type { ListAckMessage } from "../protocol/messages.js";
import { digestOf, inRange, isBeyond, isDeleted, restOf, type KeyRange } from "../record/range.js";
import type { SignedRecord } from "../record/record.js";
import { ToolDbError } from "./errors.js";
import type { Holdings } from "./holdings.js";
import type { Link } from "./link.js";
import { SILENT, type Replica } from "./replica.js";
import { isUnanswered, type Patience, type Requests } from "./requests.js";
import { inSlices } from "./slices.js";

/** `pending` marks a write of this client that no node has answered. */
export type ListedRecord<T = unknown> = SignedRecord<T> & { pending?: true };

export interface ListComponents {
  link: Link;
  requests: Requests;
  holdings: Holdings;
  replica: Replica;
  /** Reads one key whole. */
  fetch(key: string, since: number, patience: Patience): Promise<void>;
}

interface PageOptions extends Patience {
  limit?: number;
  deleted?: boolean;
  /** A cursor up to which the client probably holds the page already. */
  mark?: string | undefined;
  /** As in a `Delivery`. */
  since: number;
}

interface Page {
  /** The keys in it that the client knows of, in order. */
  keys: string[];
  /** Undefined if the range ends with it. */
  last: string | undefined;
  cursor: string;
}

/** Keys whose stored records are taken in at once. */
const RECALLED_KEYS = 100;

/** Makes the client's holdings in a range of keys what the node's are, a page at a time. */
export class Lists {
  constructor(private readonly components: ListComponents) {}

  /** False only while a node from before lists is connected. */
  get offered(): boolean {
    return this.components.link.pong?.extensions.includes("list") ?? true;
  }

  /** The node's records with our own writes on top. Offline, what the client holds. */
  async list(range: KeyRange, limit: number, timeoutMs: number): Promise<ListedRecord[]> {
    const { link, holdings, replica } = this.components;
    const found: ListedRecord[] = [];
    const add = (keys: string[]): Promise<unknown> =>
      inSlices(keys, (key) => {
        const json = found.length < limit ? holdings.listed(key) : undefined;
        if (json !== undefined) found.push(JSON.parse(json) as ListedRecord);
      });
    const givesUp = (): boolean => link.unreachable || this.#knows(range);
    try {
      // Records that our own deletions or a verifier hide leave a page short. Then more is asked.
      for (let spare = 0; found.length < limit; spare = 2 * spare + 1) {
        const wanted = limit - found.length + spare + holdings.deletions(range);
        const page = await this.page(range, { limit: wanted, since: 1, timeoutMs, givesUp });
        await add(page.keys);
        if (page.last === undefined) break;
        range = restOf(range, page.last);
      }
    } catch (error) {
      if (!isUnanswered(error) || link.pong || !givesUp()) throw error;
      const keys = [...holdings.keys(range)];
      for (let at = 0; at < keys.length && found.length < limit; at += RECALLED_KEYS) {
        const some = keys.slice(at, at + RECALLED_KEYS);
        await replica.recall(some);
        await add(some);
      }
    }
    return found;
  }

  async page(range: KeyRange, options: PageOptions): Promise<Page> {
    const { requests, holdings, replica } = this.components;
    const { limit, deleted, mark, since, ...patience } = options;
    const { prefix, after, before, reverse } = range;
    const cursor = this.#knows(range) ? mark : undefined;
    const askedAt = replica.tick();
    const reply = await requests.ask({
      ...patience,
      message: {
        ...{ type: "list", key: prefix, after, before, reverse, deleted, since: cursor },
        limit: limit === Infinity ? undefined : limit,
      },
      needs: "list",
      expects: "listAck",
      read: (page) =>
        replica
          .take(page, (key) => inRange(range, key), cursor ? SILENT : { since, askedAt })
          .then(() => page),
    });

    const { last } = reply;
    if (last !== undefined && !(typeof last === "string" && inRange(range, last))) {
      throw new ToolDbError("InvalidData", "the node's page ends outside the range");
    }
    const large = [reply.large ?? []].flat().filter((key) => inRange(range, String(key)));
    for (const key of large) await this.components.fetch(key, since, patience);
    const keys: string[] = [];
    for (const key of holdings.keys(range)) {
      if (last !== undefined && isBeyond(range, key, last)) break;
      keys.push(key);
    }
    await replica.recall(keys);
    const counted = keys.filter((key) => {
      const newest = holdings.at(key)?.heads.at(-1);
      return newest && !large.includes(key) && (deleted || !isDeleted(newest.entry.record));
    });
    if (cursor === undefined) {
      await replica.forget(missingFrom(reply, counted), askedAt);
    } else {
      const ids = counted.flatMap((key) => holdings.at(key)?.heads.map(({ id }) => id) ?? []);
      if (digestOf(ids) !== reply.digest) return this.page(range, { ...options, mark: undefined });
      await replica.announce(counted, since, true);
    }
    return { keys, last, cursor: reply.cursor };
  }

  #knows(range: KeyRange): boolean {
    const [first] = this.components.holdings.keys(range);
    return first !== undefined;
  }
}

function missingFrom({ records, vouched }: ListAckMessage, keys: string[]): string[] {
  const given = new Set([records, vouched].flat().map((record) => record?.k));
  return keys.filter((key) => !given.has(key));
}
