import { EventEmitter } from "node:events";
import { statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import type { RootDatabase } from "lmdb";
import { CLASSIC, type Dialect } from "../../record/dialect.js";
import { KINDS, type Fact } from "../../record/facts.js";
import { documentId, Draft, type Holding, type State } from "../../record/state.js";
import { Cursors, type Epoch } from "../cursors.js";
import type { Held, KeyPage, Row, Span, Store, StoreEvents, StoreStatus } from "../store.js";
import type { Summary } from "../summaries.js";
import { Disk, hexRange, textRange } from "./disk.js";
import { DATA_FILE, openEnvironment, type OpenMode } from "./environment.js";
import { GroupCommit } from "./group-commit.js";
import { ItemIndex } from "./item-index.js";
import { checkRoom } from "./room.js";
import {
  CODECS,
  decodeInteger,
  encodeInteger,
  EPOCHS_KEY,
  openTables,
  rowCount,
} from "./tables.js";
import { Writes } from "./writes.js";

export interface LmdbOptions {
  dialect?: Dialect;
  /** May put a commit off while more writes are on their way to it. */
  gather?: ((commit: () => void) => void) | undefined;
}

const TEND_MS = 1000;

/** The store of one writer, in one file. It answers at once, and decides each commit once. */
export class LmdbStore extends EventEmitter<StoreEvents> implements Store {
  readonly dialect: Dialect;
  readonly cursors: Cursors;
  #root: RootDatabase;
  readonly #disk: Disk;
  readonly #items: ItemIndex;
  readonly #commits: GroupCommit;
  readonly #timer: NodeJS.Timeout | undefined;
  #failure: Error | undefined;
  #epochSaved = false;

  constructor(
    private readonly folder: string,
    mode: OpenMode,
    { dialect = CLASSIC, gather = (commit) => commit() }: LmdbOptions = {},
  ) {
    super();
    this.dialect = dialect;
    this.#root = openEnvironment(folder, mode);
    const disk = (this.#disk = new Disk(openTables(this.#root), dialect));
    this.#items = new ItemIndex(disk);
    this.cursors = new Cursors((disk.tables.meta.get(EPOCHS_KEY) ?? []) as Epoch[], this.seq);
    this.#commits = new GroupCommit({
      disk,
      gather,
      write: (draft) => this.#write(draft),
      written: (draft, ms) => this.#announce(draft, ms),
      failed: (error) => this.emit("failure", (this.#failure = error)),
    });
    if (mode !== "read") this.#timer = setInterval(() => this.#tend(), TEND_MS).unref();
  }

  get seq(): number {
    return this.#disk.totals.seq;
  }

  get failure(): Error | undefined {
    return this.#commits.stalled ? new Error("the disk does not finish a write") : this.#failure;
  }

  load<T>(look: (state: State) => T): T {
    return look(this.#commits.latest);
  }

  async commit<T>(decide: (draft: Draft) => T): Promise<T> {
    // The draft stays out of this frame, or each put in flight would keep its maps alive.
    const { result, flushed } = this.#stage(decide);
    await flushed;
    return result;
  }

  /** Commits though nothing has changed: it saves this run's epoch, and tells if writes work. */
  touch(): Promise<void> {
    return this.#commits.stage(new Draft(this.#commits.latest));
  }

  get(key: string): Held | undefined {
    const holding = this.#disk.get("keys", key);
    return holding && held(key, holding, this.#disk.json(holding.newest.seq));
  }

  range(span: KeyPage): Held[] {
    const { prefix, bytes = Infinity } = span;
    const page: Held[] = [];
    let length = 0;
    for (const [key, row] of textRange(this.#disk.tables.keys, prefix, span)) {
      const holding = CODECS.keys.decode(row, key);
      const json = bytes === 0 ? "" : this.#disk.json(holding.newest.seq);
      page.push(held(key, holding, json));
      if (json && (length += json.length) >= bytes) break;
    }
    return page;
  }

  document(key: string, { after, before, ...rest }: Span, bytes: number): Row[] {
    const id = documentId(key);
    const span = { after: after && id + after, before: before && id + before, ...rest };
    return upTo(bytes, hexRange(this.#disk.tables.members, id, span), ([name, row]) => {
      const { head } = CODECS.members.decode(row, name);
      return { head, json: this.#disk.json(head.seq) };
    });
  }

  timeline(span: Span, bytes: number): { item: string; json: string }[] {
    const rows = hexRange(this.#disk.tables.items, KINDS.record, span);
    return upTo(bytes, rows, ([item, seq]) => ({
      item,
      json: this.#disk.json(decodeInteger(seq)),
    }));
  }

  since(seq: number, bytes: number): { seq: number; json: string }[] {
    // Readers ask this often, and only a commit under way can have put something there.
    if (seq >= this.seq && !this.#commits.flushed) return [];
    const rows = this.#disk.tables.records.getRange({ start: encodeInteger(seq + 1) });
    return upTo(bytes, rows, ({ key, value }) => ({ seq: decodeInteger(key), json: value }));
  }

  split(range: string): Map<string, Summary> {
    return this.#items.split(range);
  }

  items(range: string, span: Span): string[] {
    return this.#items.items(range, span);
  }

  missing(items: string[]): string[] {
    return items.filter((item) => !this.#items.has(item));
  }

  fetch(items: string[], bytes: number): (string | Fact | undefined)[] {
    return upTo(bytes, items, (item) => {
      const found = this.#items.fetch(item);
      return { found, json: typeof found === "string" ? found : (JSON.stringify(found) ?? "") };
    }).map(({ found }) => found);
  }

  status(): StoreStatus {
    const { tables, totals } = this.#disk;
    const { bavail, bsize } = statfsSync(this.folder);
    return {
      keys: rowCount(tables.keys),
      records: rowCount(tables.records),
      bytes: totals.bytes,
      fileBytes: statSync(join(this.folder, DATA_FILE)).size,
      diskFreeBytes: bavail * bsize,
    };
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    while (this.#commits.flushed) await this.#commits.flushed.catch(() => {});
    await this.#root.close();
  }

  #stage<T>(decide: (draft: Draft) => T): { result: T; flushed: Promise<void> | undefined } {
    const draft = new Draft(this.#commits.latest);
    const result = decide(draft);
    return { result, flushed: draft.empty ? this.#commits.flushed : this.#commits.stage(draft) };
  }

  async #write(draft: Draft): Promise<void> {
    const { tables } = this.#disk;
    // A draft that only takes records out is worth a try even on a full disk.
    const frees = draft.added.size === 0 && (draft.dropped.size > 0 || draft.rows.removals);
    if (this.#failure && !frees) await checkRoom(this.folder);
    const writes = new Writes(tables).addDraft(draft);
    if (!this.#epochSaved) writes.set(tables.meta, EPOCHS_KEY, this.cursors.epochs);
    try {
      await writes.commit(this.#root);
    } catch (error) {
      if (!this.#readable()) await this.#reopen();
      throw error;
    }
  }

  #announce({ added, loosened, rows, totals }: Draft, ms: number): void {
    this.#epochSaved = true;
    this.#failure = undefined;
    this.#disk.totals = totals;
    for (const removal of rows.removals?.values() ?? []) {
      if (removal) this.#disk.removals.add(removal);
    }
    const facts = Boolean(rows.claims ?? rows.placements ?? rows.removals);
    this.emit("changes", { stored: [...added.values()], loosened: [...loosened], facts, ms });
  }

  #tend(): void {
    try {
      // A killed backup keeps every page from reuse, and lmdb looks only every ten minutes.
      this.#root.readerCheck();
    } catch {
      // The store is being reopened, which releases them too.
    }
    if (this.#failure && !this.#commits.flushed) void this.touch();
  }

  #readable(): boolean {
    try {
      this.#root.resetReadTxn();
      this.#disk.tables.meta.get(EPOCHS_KEY);
      return true;
    } catch {
      return false;
    }
  }

  /** Once it has failed to write a commit's last page, LMDB refuses reads and hangs on writes. */
  async #reopen(): Promise<void> {
    await this.#root.close();
    this.#root = openEnvironment(this.folder, "write");
    Object.assign(this.#disk.tables, openTables(this.#root));
  }
}

/** Spelt out, since Node 20 makes a new hidden class for each spread that adds a field. */
function held(key: string, { newest, revised, document }: Holding, json: string): Held {
  return { key, json, newest, revised, document };
}

/** Reads rows until their JSON is `bytes` long. */
function upTo<T, R extends { json: string }>(
  bytes: number,
  rows: Iterable<T>,
  read: (row: T) => R,
): R[] {
  const page: R[] = [];
  for (const row of rows) {
    const next = read(row);
    page.push(next);
    if ((bytes -= next.json.length) <= 0) break;
  }
  return page;
}
