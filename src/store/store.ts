// The contract of a store. test/store/contract.js holds every store to it.
import type { EventEmitter } from "node:events";
import type { Dialect } from "../record/dialect.js";
import type { Fact } from "../record/facts.js";
import type { KeyRange } from "../record/range.js";
import type { Draft, Head, Holding, State, Stored } from "../record/state.js";
import type { Maybe } from "../util/maybe.js";
import type { Summary } from "./summaries.js";

/** The store cannot be reached or written. Any other error of a store is a fault. */
export class StoreFailure extends Error {
  override readonly name = "StoreFailure";
}

export const STORE_AWAY = "the node cannot reach its database; try again later";

/** What one commit did. */
export interface Changes {
  /** The new records, in the order of their positions. */
  stored: Stored[];
  /** The keys that may now take a record which they refused. */
  loosened: string[];
  /** Whether a claim, a placement or a removal changed. */
  facts: boolean;
  /** How long writing took, unless another node wrote. */
  ms?: number;
}

export interface StoreEvents {
  /** The only source for subscribers, listeners and gossip. It has each commit once, in order. */
  changes: [changes: Changes];
  failure: [error: Error];
  /** What another node of the group was given to `tell`. */
  told: [text: string];
}

/** A page of something ordered. Both ends are left out. */
export interface Span {
  after?: string | undefined;
  before?: string | undefined;
  reverse?: boolean | undefined;
  limit: number;
}

export interface KeyPage extends KeyRange {
  limit: number;
  /** It ends once its records are this long. With 0, they are not read: `json` is empty. */
  bytes?: number | undefined;
}

/** What a key holds, with its newest record. */
export interface Held extends Holding {
  key: string;
  json: string;
}

export interface Row {
  head: Head;
  json: string;
}

export interface StoreStatus {
  keys: number;
  records: number;
  /** The size of all records' JSON. */
  bytes: number;
  /** The size of the store on its disk. */
  fileBytes: number;
  /** Unknown for a database. */
  diskFreeBytes?: number;
}

/** The nodes that share a store. */
export interface Group {
  /** Whether this node is the one that sweeps. It stays that until it stops. */
  leads(): Promise<boolean>;
  /** True for one call with this name, at any node, and then for none during `ms`. */
  once(name: string, ms: number): Promise<boolean>;
  /** Passes a line of text to the other nodes. It is not stored, and may be lost. */
  tell(text: string): void;
}

export interface Store extends EventEmitter<StoreEvents> {
  readonly dialect: Dialect;
  readonly group?: Group;
  /** Why writes do not work. Undefined again once they do. The store finds that out by itself. */
  readonly failure: Error | undefined;
  /** The position of the last record that `changes` has had. */
  readonly seq: number;
  /** Names positions for clients that resume. A foreign cursor's position is 0. */
  readonly cursors: { at(seq: number): string; position(cursor: string): number };

  // Calls of these two take effect in the order in which they were made. Their functions must do
  // nothing but read and return, since a store may call one again: with the rows that it asked
  // for and did not get, or after another writer came first. Only the last call counts.

  /** Looks at the state that the earlier commits make, though they may yet fail. */
  load<T>(look: (state: State) => T): Maybe<T>;
  /** Resolves once the draft, and all that it rests on, is durable. If it rejects, none is. */
  commit<T>(decide: (draft: Draft) => T): Promise<T>;
  /** Where cursors name a run of the store, saves this one, so that they outlast a restart. */
  touch?(): Promise<void>;

  // The rest shows only what is durable, so nobody is told of what a crash could take back.

  get(key: string): Maybe<Held | undefined>;
  range(page: KeyPage): Maybe<Held[]>;
  /** A page of the records of a key that has several, by their items. It ends past `bytes`. */
  document(key: string, span: Span, bytes: number): Maybe<Row[]>;
  /** A page of all records, by their items. It ends past `bytes`. */
  timeline(span: Span, bytes: number): Maybe<{ item: string; json: string }[]>;
  /** The records after a position that are still held, in that order. It ends past `bytes`. */
  since(seq: number, bytes: number): Maybe<{ seq: number; json: string }[]>;

  /** The summaries of the items that start with `range`, by their next digit. None is empty. */
  split(range: string): Maybe<Map<string, Summary>>;
  /** The items that start with `range`. The records' are in the order of their times. */
  items(range: string, span: Span): Maybe<string[]>;
  /** Those of `items` that the store lacks. */
  missing(items: string[]): Maybe<string[]>;
  /** What the first of `items` stand for: a record's JSON, or a fact. It ends past `bytes`. */
  fetch(items: string[], bytes: number): Maybe<(string | Fact | undefined)[]>;

  /** It may be a second or two old. */
  status(): StoreStatus;
  /** Finishes the commits under way first. */
  close(): Promise<void>;
}
