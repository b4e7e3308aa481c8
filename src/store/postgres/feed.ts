// Tells of every node's commits, once each and in order. A notice only says when to look.
import type { Dialect } from "../../record/dialect.js";
import type { Entry } from "../../record/entry.js";
import { versionOf } from "../../record/merge.js";
import type { Stored } from "../../record/state.js";
import { Cursors } from "../cursors.js";
import { StoreFailure, type Changes } from "../store.js";
import type { Send } from "./connection.js";
import type { Reads } from "./reads.js";
import { tipOf, type Run, type Tip } from "./tables.js";
import type { Logged } from "./writes.js";

export interface FeedComponents {
  send: Send;
  reads: Reads;
  dialect: Dialect;
  tell(changes: Changes): void;
  failed(error: StoreFailure): void;
}

const STEP_COMMITS = 256;
const STEP_BYTES = 1024 * 1024;

export class Feed {
  /** The position of the last record that it has told of. */
  seq: number;
  #number: number;
  #turn = Promise.resolve();
  #nextLook: Promise<void> | undefined;

  constructor(
    private readonly components: FeedComponents,
    /** The latest that it has seen. */
    public tip: Tip,
  ) {
    [this.seq, this.#number] = [tip.totals.seq, tip.number];
  }

  readonly cursors = {
    at: (seq: number): string => `${this.tip.runs.at(-1)?.id}:${seq}`,
    position: (cursor: string): number => new Cursors(this.tip.runs, Infinity).position(cursor),
  };

  /** Tells of what has been committed by now. */
  look(): Promise<void> {
    return (this.#nextLook ??= this.#inTurn(() => {
      this.#nextLook = undefined;
      return this.#catchUp(Number.MAX_SAFE_INTEGER);
    }));
  }

  /** Tells of a commit of this node, which it need not read back, after those before it. */
  own(tip: Tip, changes: Changes): Promise<void> {
    const sameRun = (): boolean => tip.runs.at(-1)?.id === this.tip.runs.at(-1)?.id;
    return this.#inTurn(async () => {
      if (!sameRun() || this.#number < tip.number - 1) await this.#catchUp(tip.number - 1);
      if (!sameRun() || this.#number !== tip.number - 1) return;
      if (tip.number > this.tip.number) this.tip = tip;
      this.#tell(tip.number, tip.totals.seq, changes);
    });
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    return (this.#turn = this.#turn.then(work).catch((error: unknown) => {
      if (error instanceof StoreFailure) this.components.failed(error);
      // A listener's fault is the process's to report, and must not stop the feed.
      else void Promise.reject(error as Error);
    }));
  }

  async #catchUp(until: number): Promise<void> {
    const { send, dialect } = this.components;
    do {
      const [tip, commits = []] = await send((sql) => [
        sql`select version, state from tooldb_tip`,
        sql`
          select number::float8, summary, records from (
            select *, sum(octet_length(records)) over earlier as bytes from tooldb_log
            where number > ${this.#number} and number <= ${until}
            window earlier as (order by number rows between unbounded preceding and 1 preceding)
            order by number limit ${STEP_COMMITS}) log
          where coalesce(bytes, 0) < ${STEP_BYTES}`,
      ]);
      if (this.#adopt(tipOf(tip))) continue;
      const last = Math.min(until, this.tip.number);
      if (this.#number < last && commits[0]?.number !== this.#number + 1) await this.#skipToTip();
      for (const { number, summary, records } of commits as LogRow[]) {
        if (number !== this.#number + 1 || number > last) break;
        const { seq, late, loosened, facts } = JSON.parse(summary) as Logged;
        const isLate = new Set(late);
        const stored = (records ? records.split("\n") : []).map((json, at) =>
          storedOf(dialect.parse(json), seq + at + 1, !isLate.has(seq + at + 1)),
        );
        this.#tell(number, seq + stored.length, { stored, loosened, facts });
      }
    } while (this.#number < Math.min(until, this.tip.number));
  }

  /** Returns whether it had to go back, because the database has lost commits that it told of. */
  #adopt(tip: Tip): boolean {
    const fork = forkOf(this.tip.runs, tip.runs) ?? { number: tip.number, start: tip.totals.seq };
    this.tip = tip;
    if (fork.number >= this.#number) return false;
    [this.seq, this.#number] = [fork.start, fork.number];
    return true;
  }

  /** The log no longer reaches back to this node, so it tells of the records that are still held. */
  async #skipToTip(): Promise<void> {
    const { reads, dialect } = this.components;
    const { number, totals } = this.tip;
    for (let more = true; more;) {
      const rows = (await reads.since(this.seq, STEP_BYTES)).filter(({ seq }) => seq <= totals.seq);
      const stored = await Promise.all(
        rows.map(async ({ seq, json }) => {
          const entry = dialect.parse(json);
          return storedOf(entry, seq, (await reads.get(entry.record.k))?.newest.seq === seq);
        }),
      );
      more = rows.length > 0;
      const changes = { stored, loosened: [], facts: true };
      this.#tell(more ? this.#number : number, rows.at(-1)?.seq ?? totals.seq, changes);
    }
  }

  #tell(number: number, seq: number, changes: Changes): void {
    [this.seq, this.#number] = [seq, number];
    this.components.tell(changes);
  }
}

interface LogRow {
  number: number;
  summary: string;
  records: string;
}

function storedOf(entry: Entry, seq: number, newest: boolean): Stored {
  return { entry, head: { seq, ...versionOf(entry), vouched: !entry.hashMatches }, newest };
}

/** The first run that only one of two histories has. Up to its start, they are the same. */
function forkOf(ours: Run[], theirs: Run[]): Run | undefined {
  const shared = ours.findLast(({ id }) => theirs.some((run) => run.id === id));
  const next = (runs: Run[]): Run | [] =>
    runs[runs.findIndex(({ id }) => id === shared?.id) + 1] ?? [];
  return [ours, theirs].flatMap(next).sort((a, b) => a.number - b.number)[0];
}
