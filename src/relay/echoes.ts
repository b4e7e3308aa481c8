// Stock clients echo the merged documents that they are given, whose `t` may have been raised.
import type { SignedRecord } from "../record/record.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { canonicalJson } from "../util/json.js";
import { sha256 } from "../util/native.js";
import type { ReadComponents, Reads } from "./reads.js";

const REMEMBERED_VIEWS = 10_000;

/** Anyone can send what looks like an echo, so a document is merged for that once at most. */
export class Echoes {
  /** The digest of a view, by that of the records which it merges. */
  readonly #views = new BoundedCache<string, string>(REMEMBERED_VIEWS);

  constructor(
    private readonly components: ReadComponents,
    private readonly latest: Reads,
  ) {}

  /** Whether the record is the present view of its key. */
  matches(record: SignedRecord): boolean {
    const { k, h, s, c, t } = record;
    if (c === null) return false;
    const heads = this.latest.heads(k);
    const newest = heads.at(-1);
    if (newest?.c !== c || t < newest.t) return false;

    const state = sha256(heads.map(({ id }) => id).join());
    let view = this.#views.get(state);
    if (view === undefined) {
      if (!this.components.store.latest.json(newest).includes(`"h":"${h}","s":"${s}"`))
        return false;
      this.#views.set(state, (view = sha256(canonicalJson(this.latest.record(k)))));
    }
    return view === sha256(canonicalJson({ ...record, t: newest.t }));
  }
}
