// What is on disk, as readers see it. An expired record is gone here before it is swept.
import type { Dialect } from "../record/dialect.js";
import { itemOf } from "../record/facts.js";
import { view } from "../record/merge.js";
import { restOf } from "../record/range.js";
import type { SignedRecord } from "../record/record.js";
import { headsOf, type State } from "../record/state.js";
import type { Held, KeyPage, Row, Store } from "../store/store.js";
import { andThen, run, wait, type Maybe, type Steps } from "../util/maybe.js";
import type { Policy } from "./policy.js";
import type { Readiness } from "./readiness.js";

export interface ReadComponents {
  store: Store;
  readiness: Readiness;
  readonly policy: Policy;
  now(): number;
}

export interface Keys {
  keys: string[];
  /** The page was cut. Ask again with its last key as `after`. */
  more: boolean;
}

/** The keys that are read at once where their number is not known. */
const STEP_KEYS = 1000;

export class Reads {
  constructor(private readonly components: ReadComponents) {}

  /** A frozen key is not called free before the node has caught up with its peers. */
  held(key: string): Maybe<Held | undefined> {
    const { store, readiness } = this.components;
    return andThen(store.get(key), (held) => {
      if (held) return this.#lives(held) ? held : undefined;
      const waiting = store.dialect.needsClaim(key) ? readiness.waiting : undefined;
      return waiting?.then(() => this.held(key));
    });
  }

  /** A key's records after the item `after`, oldest first, until they are `bytes` long. */
  rows(held: Held, bytes = Infinity, after = ""): Maybe<Row[]> {
    const { key, newest, json, document } = held;
    if (!document) return !after || itemOf(newest) > after ? [{ head: newest, json }] : [];
    const expired = itemOf({ t: this.#horizon(key), id: "f".repeat(64) });
    const span = { after: after > expired ? after : expired, limit: Infinity };
    return this.components.store.document(key, span, bytes);
  }

  /** The key's newest record, with all changes of its CRDT type merged. */
  view(held: Held): Maybe<string> {
    const { dialect } = this.components.store;
    const newest = dialect.shown(held.json);
    if (!held.document || held.newest.c === null) return newest;
    return andThen(this.rows(held), (rows) => merged(dialect, rows.map(jsonOf)) ?? newest);
  }

  json(key: string): Maybe<string | undefined> {
    return andThen(this.held(key), (held) => held && this.view(held));
  }

  record(key: string): Maybe<SignedRecord | undefined> {
    return andThen(this.json(key), parseView);
  }

  /** The same with the writes that are still on their way to the disk. */
  latest(key: string): Maybe<SignedRecord | undefined> {
    const { store } = this.components;
    const json = store.load((state) => viewIn(state, key, this.#horizon(key)));
    return andThen(json, parseView);
  }

  /** The first keys of a range. It is empty only at the range's end, and may be short before. */
  range(page: KeyPage): Maybe<Held[]> {
    return run(this.#range(page));
  }

  /** At most `limit` keys under a prefix, and at most about `maxBytes` of them. */
  keys(prefix: string, after: string | undefined, limit: number, maxBytes = Infinity): Maybe<Keys> {
    return run(this.#keys({ prefix, after, limit }, maxBytes));
  }

  *#range(page: KeyPage): Steps<Held[]> {
    for (;;) {
      const all = yield* wait(this.components.store.range(page));
      const living = all.filter((held) => this.#lives(held));
      const last = all.at(-1);
      if (living.length > 0 || !last) return living;
      page = restOf(page, last.key);
    }
  }

  *#keys({ prefix, after, limit }: KeyPage, maxBytes: number): Steps<Keys> {
    const keys: string[] = [];
    for (let bytes = 0; ;) {
      const step = Math.min(STEP_KEYS, limit - keys.length + 1);
      const page = yield* wait(
        this.components.store.range({ prefix, after, limit: step, bytes: 0 }),
      );
      for (const { key } of page.filter((held) => this.#lives(held))) {
        if (keys.length === limit || bytes >= maxBytes) return { keys, more: true };
        keys.push(key);
        // As it is sent: a control character takes six bytes there.
        bytes += Buffer.byteLength(JSON.stringify(key)) - 2;
      }
      if (page.length < step) return { keys, more: false };
      after = page.at(-1)?.key;
    }
  }

  #lives({ key, newest }: Held): boolean {
    return newest.t > this.#horizon(key);
  }

  #horizon(key: string): number {
    return this.components.policy.horizon(key, this.components.now());
  }
}

/** A key's view in any state, of the records that are newer than `horizon`. */
export function viewIn(state: State, key: string, horizon: number): string | undefined {
  const heads = headsOf(state, key).filter(({ t }) => t > horizon);
  const shown = heads.at(-1)?.c === null ? heads.slice(-1) : heads;
  return merged(
    state.dialect,
    shown.map(({ seq }) => state.json(seq)),
  );
}

function merged(dialect: Dialect, jsons: string[]): string | undefined {
  if (jsons.length <= 1) return jsons[0] && dialect.shown(jsons[0]);
  return JSON.stringify(view(jsons.map((json) => ({ record: dialect.recordOf(json) }))));
}

function parseView(json: string | undefined): SignedRecord | undefined {
  return json ? (JSON.parse(json) as SignedRecord) : undefined;
}

function jsonOf({ json }: Row): string {
  return json;
}
