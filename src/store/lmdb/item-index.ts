// All records and facts as one ordered set of items.
import { KINDS, placementItem, signatureOfItem, type Fact } from "../../record/facts.js";
import type { Span } from "../store.js";
import { addTo, SUM_DIGITS, summaryOf, type Summary } from "../summaries.js";
import { hexRange, type Disk } from "./disk.js";
import { CODECS, decodeInteger, decodeSummary } from "./tables.js";

export class ItemIndex {
  constructor(private readonly disk: Disk) {}

  split(range: string): Map<string, Summary> {
    const parts = new Map<string, Summary>();
    const digits = SUM_DIGITS.find((length) => length > range.length);
    if (digits === undefined) {
      for (const item of this.items(range, { limit: Infinity })) {
        addTo(parts, item.charAt(range.length), summaryOf(item));
      }
    } else {
      for (const [name, row] of hexRange(this.disk.tables.sums, `0${digits / 2}${range}`)) {
        addTo(parts, name.charAt(2 + range.length), decodeSummary(row));
      }
    }
    return parts;
  }

  items(range: string, span: Span): string[] {
    const rows = hexRange(this.disk.tables.items, range, span);
    const items = [...Array.from(rows, ([item]) => item), ...this.#placements(range, span)].sort();
    return (span.reverse ? items.reverse() : items).slice(0, span.limit);
  }

  has(item: string): boolean {
    if (item.startsWith(KINDS.placement)) return this.fetch(item) !== undefined;
    return this.disk.tables.items.getBinaryFast(Buffer.from(item, "hex")) !== undefined;
  }

  fetch(item: string): string | Fact | undefined {
    const { disk } = this;
    if (item.startsWith(KINDS.placement)) {
      const signature = signatureOfItem(item);
      const row = disk.get("placements", signature);
      const held = row && placementItem(signature, row) === item;
      return held ? { placement: { signature, ...row } } : undefined;
    }
    const row = disk.tables.items.get(Buffer.from(item, "hex"));
    if (row === undefined) return undefined;
    if (item.startsWith(KINDS.record)) return disk.json(decodeInteger(row));
    const name = row.toString();
    const claim = item.startsWith(KINDS.claim) ? disk.get("claims", name) : undefined;
    if (claim) return { claim: { key: name, ...claim } };
    const removal = disk.get("removals", name);
    return removal && { removal };
  }

  /** There is one for each put of a stock client, so their rows serve as their items. */
  *#placements(range: string, span: Span): Iterable<string> {
    const { after = "", before = "g", reverse } = span;
    const kind = KINDS.placement;
    if (!kind.startsWith(range.charAt(0)) || after.charAt(0) > kind || before <= kind) return;
    // A signature is the start of its item, so these ends take in one row too many at most.
    const rows = hexRange(this.disk.tables.signatures, signatureOfItem(range), {
      after: after.startsWith(kind) ? signatureOfItem(after).slice(0, 43) : "",
      before: before.startsWith(kind) ? `${signatureOfItem(before)}0` : "g",
      reverse,
      limit: Infinity,
    });
    let { limit } = span;
    for (const [signature, row] of rows) {
      const item = placementItem(signature, CODECS.placements.decode(row, signature));
      if (!item.startsWith(range) || item <= after || item >= before) continue;
      if (limit-- <= 0) return;
      yield item;
    }
  }
}
