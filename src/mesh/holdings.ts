import { KINDS } from "../record/facts.js";
import type { Store } from "../store/store.js";
import { andThen, run, wait, type Maybe, type Steps } from "../util/maybe.js";
import type { Root } from "./catch-up.js";
import type { Parcels } from "./parcels.js";
import { describe, printOf, type Ask, type Description } from "./reconcile.js";
import { FETCH_BYTES } from "./sync-messages.js";

/** Whom this node answers. */
export interface Asker {
  /** It is a member of the cluster. Anyone else is shown records only. */
  facts: boolean;
  /** Larger records are not to be sent to it. */
  recordBytes: number;
}

/** What this node tells a peer about what it holds. */
export class Holdings {
  /** Counts the times that a frozen key lost its owner, for members that know records only. */
  era = 0;
  /** This node began with nothing and has yet to catch up, so nobody can catch up from it. */
  behind = false;

  constructor(
    private readonly store: Store,
    private readonly parcels: Parcels,
  ) {}

  root({ facts }: Asker): Maybe<Root> {
    return andThen(this.store.split(""), (kinds) => ({
      ...printOf(kinds.get(KINDS.record)),
      era: this.era,
      behind: this.behind || undefined,
      facts: facts
        ? [KINDS.claim, KINDS.placement, KINDS.removal].map((kind) => printOf(kinds.get(kind)))
        : undefined,
    }));
  }

  describe({ facts }: Asker, [range, have]: Ask): Maybe<Description> {
    if (range !== "") {
      const shown = facts || range.startsWith(KINDS.record);
      return shown ? describe(this.store, [range, have]) : { items: [] };
    }
    // Only a node that knows nothing but records asks for everything at once.
    return andThen(describe(this.store, [KINDS.record, have]), (records) =>
      "items" in records
        ? { items: records.items.map((rest) => KINDS.record + rest) }
        : { ...records, shared: KINDS.record + records.shared },
    );
  }

  /** A JSON list of the parcels of as many of `items` as fit in a reply. */
  fetch(asker: Asker, items: string[]): Maybe<string> {
    return run(this.#fetch(asker, items));
  }

  *#fetch({ facts, recordBytes }: Asker, items: string[]): Steps<string> {
    const parcels: string[] = [];
    let bytes = 0;
    for (const found of yield* wait(this.store.fetch(items, FETCH_BYTES))) {
      let parcel = "null";
      if (typeof found === "object" && facts) parcel = JSON.stringify(found);
      if (typeof found === "string" && Buffer.byteLength(found) <= recordBytes) {
        parcel = yield* wait(this.parcels.pack(found));
      }
      parcels.push(parcel);
      if ((bytes += Buffer.byteLength(parcel)) >= FETCH_BYTES) break;
    }
    return `[${parcels.join()}]`;
  }
}
