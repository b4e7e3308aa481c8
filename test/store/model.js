// What a store should hold, kept in plain maps, and each read worked out the slow way.
import { CLASSIC } from "#src/record/dialect.js";
import { claimItem, itemOf, placementItem, removalItem } from "#src/record/facts.js";
import { Removals } from "#src/record/removals.js";
import { Draft, headsOf } from "#src/record/state.js";

const NOTHING = {
  dialect: CLASSIC,
  totals: { seq: 0, bytes: 0, signatures: 0 },
  removals: new Removals([]),
  get: () => undefined,
  members: () => [],
  recordsAt: () => [],
};

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function page(names, prefix, { after, before, reverse, limit }) {
  const sorted = names
    .filter((name) => name.startsWith(prefix))
    .filter((name) => after === undefined || byBytes(name, after) > 0)
    .filter((name) => before === undefined || byBytes(name, before) < 0)
    .sort(byBytes);
  return (reverse ? sorted.reverse() : sorted).slice(0, limit);
}

function upTo(bytes, rows, textOf = (row) => row.json) {
  const last = rows.findIndex((row) => (bytes -= textOf(row).length) <= 0);
  return last === -1 ? rows : rows.slice(0, last + 1);
}

export class Model {
  /** One draft that is never written. */
  state = new Draft(NOTHING);

  commit(decide) {
    const draft = new Draft(this.state);
    const result = decide(draft);
    this.state.absorb(draft);
    return result;
  }

  rows(table) {
    return [...(this.state.rows[table] ?? [])].filter(([, row]) => row !== undefined);
  }

  get records() {
    const { added, dropped } = this.state;
    return [...added.values()].filter(({ head }) => !dropped.has(head.seq));
  }

  /** What each item stands for. */
  get meanings() {
    return new Map([
      ...this.records.map(({ head, entry }) => [itemOf(head), entry.json]),
      ...this.rows("claims").map(([key, row]) => [claimItem(key, row), { claim: { key, ...row } }]),
      ...this.rows("placements").map(([signature, row]) => [
        placementItem(signature, row),
        { placement: { signature, ...row } },
      ]),
      ...this.rows("removals").flatMap(([, removal]) =>
        removal.cluster ? [[removalItem(removal), { removal }]] : [],
      ),
    ]);
  }

  get(key) {
    const holding = this.state.get("keys", key);
    return holding && { key, json: this.state.json(holding.newest.seq), ...holding };
  }

  range({ prefix, bytes = Infinity, ...span }) {
    const keys = this.rows("keys").map(([key]) => key);
    const held = page(keys, prefix, span).map((key) => this.get(key));
    return bytes === 0 ? held.map((one) => ({ ...one, json: "" })) : upTo(bytes, held);
  }

  document(key, span, bytes) {
    const heads = this.get(key)?.document ? headsOf(this.state, key) : [];
    const rows = page(heads.map(itemOf), "", span)
      .map((item) => heads.find((head) => itemOf(head) === item))
      .map((head) => ({ head, json: this.state.json(head.seq) }));
    return upTo(bytes, rows);
  }

  timeline(span, bytes) {
    const { meanings } = this;
    const rows = this.items("0", span).map((item) => ({ item, json: meanings.get(item) }));
    return upTo(bytes, rows);
  }

  since(seq, bytes) {
    const rows = this.records.map(({ head, entry }) => ({ seq: head.seq, json: entry.json }));
    return upTo(
      bytes,
      rows.filter((row) => row.seq > seq),
    );
  }

  items(range, span) {
    return page([...this.meanings.keys()], range, span);
  }

  split(range) {
    const parts = new Map();
    for (const item of this.items(range, { limit: Infinity })) {
      const { count, sum } = parts.get(item.charAt(range.length)) ?? { count: 0, sum: 0n };
      const id = BigInt(`0x${item.slice(12)}`);
      parts.set(item.charAt(range.length), { count: count + 1, sum: sum + id });
    }
    return parts;
  }

  missing(items) {
    const { meanings } = this;
    return items.filter((item) => !meanings.has(item));
  }

  fetch(items, bytes) {
    const { meanings } = this;
    const found = items.map((item) => meanings.get(item));
    return upTo(bytes, found, (one) =>
      typeof one === "string" ? one : (JSON.stringify(one) ?? ""),
    );
  }
}
