// Stock clients echo the merged documents that they are given, whose `t` may have been raised.
import type { SignedRecord } from "../record/record.js";
import type { Reads } from "../relay/reads.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { canonicalJson } from "../util/json.js";
import { andThen, type Maybe } from "../util/maybe.js";
import { sha256 } from "../util/native.js";

const REMEMBERED_VIEWS = 10_000;

/** Anyone can send what looks like an echo, so a document is merged for that once at most. */
export class Echoes {
  /** The digest of a view, by the state of its key. */
  readonly #views = new BoundedCache<string, string>(REMEMBERED_VIEWS);

  constructor(private readonly reads: Reads) {}

  /** Whether the record is the present view of its key. */
  readonly matches = (record: SignedRecord): Maybe<boolean> => {
    const { k, h, s, c, t } = record;
    if (c === null) return false;
    return andThen(this.reads.held(k), (held) => {
      if (held?.newest.c !== c || t < held.newest.t) return false;
      if (!held.json.includes(`"h":"${h}","s":"${s}"`)) return false;
      const state = `${held.newest.seq} ${held.revised}`;
      const digest =
        this.#views.get(state) ??
        andThen(this.reads.view(held), (json) => sha256(canonicalJson(JSON.parse(json))));
      return andThen(digest, (view) => {
        this.#views.set(state, view);
        return view === sha256(canonicalJson({ ...record, t: held.newest.t }));
      });
    });
  };
}
