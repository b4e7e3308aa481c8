import type { Store } from "../store/store.js";
import type { Root } from "./catch-up.js";
import type { Parcels } from "./parcels.js";
import { describe, fingerprint, type Ask, type Description } from "./reconcile.js";
import { FETCH_BYTES } from "./sync-messages.js";

/** What this node tells a peer about its records. */
export class Holdings {
  /** Counts the times that a frozen key's claim gave way to an earlier one. */
  era = 0;

  constructor(
    private readonly store: Store,
    private readonly parcels: Parcels,
  ) {}

  root(): Root {
    return { fingerprint: fingerprint(this.store.items.total()), era: this.era };
  }

  describe(ask: Ask): Description {
    return describe(this.store.items, ask);
  }

  /** A JSON list of the parcels of as many of `items` as fit in a reply. */
  fetch(items: string[], recordBytes: number): string {
    const parcels: string[] = [];
    let bytes = 0;
    for (const item of items) {
      const seq = this.store.items.seqOf(item);
      const json = seq === undefined ? "" : this.store.disk.json({ seq });
      const size = Buffer.byteLength(json);
      parcels.push(size === 0 || size > recordBytes ? "null" : this.parcels.pack(json));
      if ((bytes += size) >= FETCH_BYTES) break;
    }
    return `[${parcels.join()}]`;
  }
}
