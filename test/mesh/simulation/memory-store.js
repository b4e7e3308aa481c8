// As much of a store as the simulation needs. It has no index, and can be copied at no cost.
import { EventEmitter } from "node:events";
import { claimItem, itemOf, placementItem, removalItem } from "#src/record/facts.js";
import { Removals } from "#src/record/removals.js";
import { Draft } from "#src/record/state.js";
import { ListedItems } from "#support/item-set.js";

export class MemoryStore extends EventEmitter {
  #facts;

  constructor(dialect, copied) {
    super();
    this.dialect = dialect;
    this.state = new Draft({
      dialect,
      totals: { seq: 0, bytes: 0, signatures: 0 },
      removals: new Removals([]),
      get: () => undefined,
      members: () => [],
      recordsAt: () => [],
    });
    if (copied) this.state.absorb(copied.state);
  }

  copy() {
    return new MemoryStore(this.dialect, this);
  }

  /** The rows of a table that have not been deleted. */
  rows(table) {
    return [...(this.state.rows[table] ?? [])].filter(([, row]) => row !== undefined);
  }

  /** What each item stands for. */
  get facts() {
    if (this.#facts) return this.#facts;
    const { added, dropped } = this.state;
    const held = [...added.values()].filter(({ head }) => !dropped.has(head.seq));
    const all = new Map([
      ...held.map(({ head, entry }) => [itemOf(head), entry.json]),
      ...this.rows("claims").map(([key, row]) => [claimItem(key, row), { claim: { key, ...row } }]),
      ...this.rows("placements").map(([signature, row]) => [
        placementItem(signature, row),
        { placement: { signature, ...row } },
      ]),
      ...this.rows("removals").map(([, removal]) => [removalItem(removal), { removal }]),
    ]);
    all.delete(undefined);
    return (this.#facts = Object.assign(all, { listed: new ListedItems(all.keys()) }));
  }

  load(look) {
    return look(this.state);
  }

  async commit(decide) {
    const draft = new Draft(this.state);
    const result = decide(draft);
    if (draft.empty) return result;
    this.state.absorb(draft);
    this.#facts = undefined;
    this.emit("changes", { stored: [...draft.added.values()], loosened: draft.loosened });
    return result;
  }

  range({ prefix }) {
    return this.rows("keys").flatMap(([key]) => (key.startsWith(prefix) ? { key } : []));
  }

  split(range) {
    return this.facts.listed.split(range);
  }

  items(range, { after = "", before = "g" }) {
    return this.facts.listed.items(range).filter((item) => item > after && item < before);
  }

  missing(items) {
    return items.filter((item) => !this.facts.has(item));
  }

  fetch(items) {
    return items.map((item) => this.facts.get(item));
  }
}
