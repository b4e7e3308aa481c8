// What a stock client is sent about a key. It checks a push again and keeps it only if it passes.
import type { SignedRecord } from "../record/record.js";
import type { Stored } from "../store/batch.js";
import type { Head } from "../store/tables.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { freshId, putFrame, type Frame } from "./frames.js";
import type { ReadComponents, Reads } from "./reads.js";

/** The time under which a CRDT document was last pushed, and its last position then. */
interface Stamp {
  t: number;
  seq: number;
}

const STAMPED_KEYS = 10_000;

/** Whether what a reader sees of it is the record itself, and not its key's state after the commit. */
function standsAlone({ head, newest }: Stored): boolean {
  return newest && head.c === null;
}

/** The records of a commit whose view is the same as that of a later one. */
export function repeatedViews(commit: readonly Stored[]): Set<Stored> {
  const merged = commit.filter((stored) => !standsAlone(stored));
  const last = new Map(merged.map((stored) => [stored.entry.record.k, stored]));
  return new Set(merged.filter((stored) => last.get(stored.entry.record.k) !== stored));
}

export class StockViews {
  readonly #stamps = new BoundedCache<string, Stamp>(STAMPED_KEYS);

  constructor(
    private readonly components: ReadComponents,
    private readonly reads: Reads,
  ) {}

  /** What a reader sees once this record is stored. */
  json(stored: Stored): string {
    const { entry } = stored;
    if (standsAlone(stored)) return entry.json;
    return this.reads.json(entry.record.k) ?? entry.json;
  }

  /** The first frames of a subscription to `key`. */
  current(key: string, id: string): Frame[] {
    const heads = this.reads.heads(key);
    const parts = this.#unmergeable(key, heads);
    if (parts.length === 0) {
      const json = this.reads.json(key);
      return json === undefined ? [] : [putFrame("put", id, this.#stamped(key, heads, json))];
    }
    const { disk } = this.components.store;
    return parts.map((head, at) => putFrame("crdtPut", at === 0 ? id : freshId(), disk.json(head)));
  }

  /**
   * A `put` wherever that works: a client merges a `crdtPut` again, and doubles listed objects.
   * Null for a view that a later record of the commit repeats.
   */
  update(stored: Stored, repeated: boolean): Frame | null {
    const { entry, head } = stored;
    if (head.c === null) return repeated ? null : putFrame("put", freshId(), this.json(stored));
    const heads = this.reads.heads(entry.record.k);
    if (this.#unmergeable(entry.record.k, heads)[0]?.c === head.c) {
      return putFrame("crdtPut", freshId(), entry.json);
    }
    if (repeated) return null;
    return putFrame("put", freshId(), this.#stamped(entry.record.k, heads, this.json(stored)));
  }

  /**
   * The records of a document that must be sent one by one. A client that does proof of work
   * recomputes hashes, and so drops a merged view.
   */
  #unmergeable(key: string, heads: readonly Head[]): Head[] {
    const type = heads.at(-1)?.c;
    if (!type || this.components.policy.powFor(key) === 0) return [];
    const parts = heads.filter(({ c }) => c === type);
    return parts.length > 1 ? parts : [];
  }

  /** A client ignores a view whose `t` is no later than its copy's, as a late change leaves it. */
  #stamped(key: string, heads: readonly Head[], json: string): string {
    const newest = heads.at(-1);
    if (!newest?.c || this.components.policy.powFor(key) > 0) return json;

    const seq = heads.reduce((last, head) => Math.max(last, head.seq), 0);
    const last = this.#stamps.get(key);
    const seen = Math.max(last?.t ?? 0, newest.seq === seq ? 0 : newest.t);
    const t = last?.seq === seq ? last.t : Math.max(newest.t, seen + 1);
    this.#stamps.set(key, { t, seq });
    return t === newest.t ? json : JSON.stringify({ ...(JSON.parse(json) as SignedRecord), t });
  }
}
