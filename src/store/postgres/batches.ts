// Runs the loads and commits of a node in order, many to a transaction. One that may write locks
// the tip first, so every decision is exact, and positions follow the order of commits.
import type { Row } from "postgres";
import type { Dialect } from "../../record/dialect.js";
import { Draft } from "../../record/state.js";
import { StoreFailure, type Changes } from "../store.js";
import type { Connection, Send } from "./connection.js";
import { KnownRemovals, LoadedState } from "./loaded-state.js";
import { FIRST_TIP, tipOf, type Tip } from "./tables.js";
import { Writes } from "./writes.js";

export interface BatchComponents {
  connection: Connection;
  dialect: Dialect;
  /** This node's name among the writers. */
  id: string;
  /** May put a batch off while more writes are on their way to it. */
  gather(start: () => void): void;
  /** Resolves once the commit, and all before it, have been told of. */
  written(tip: Tip, changes: Changes): Promise<void>;
  failed(error: StoreFailure): void;
}

interface Call {
  /** A touch commits though nothing has changed. */
  kind: "load" | "commit" | "touch";
  run(draft: Draft): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  result?: unknown;
}

/** The other nodes wait while these are decided. */
const BATCH_CALLS = 2048;

export class Batches {
  readonly #waiting: Call[] = [];
  readonly #removals = new KnownRemovals();
  #tip = FIRST_TIP;
  #running: Promise<void> | undefined;
  #told = Promise.resolve();

  constructor(private readonly components: BatchComponents) {}

  add<T>(kind: Call["kind"], run: (draft: Draft) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ kind, run, resolve, reject });
      this.#running ??= this.#runAll();
    });
  }

  async finished(): Promise<void> {
    await this.#running;
    await this.#told;
  }

  async #runAll(): Promise<void> {
    const { components } = this;
    while (this.#waiting.length > 0) {
      await new Promise<void>((start) => setImmediate(() => components.gather(start)));
      const calls = this.#waiting.splice(0, BATCH_CALLS);
      try {
        await components.connection.transaction((send) => this.#run(send, calls));
      } catch (error) {
        // Those that wait would only wait as long again.
        for (const call of [...calls, ...this.#waiting.splice(0)]) call.reject(error);
        if (error instanceof StoreFailure) components.failed(error);
      }
    }
    this.#running = undefined;
  }

  async #run(send: Send, calls: Call[]): Promise<void> {
    const { components } = this;
    const started = performance.now();
    const state = new LoadedState(components.dialect, this.#tip, this.#removals);
    // A rehearsal names most rows, so that they come with the lock.
    const nothing = new Draft(state);
    for (const call of calls) attempt(call, new Draft(nothing));
    const commits = calls.filter(({ kind }) => kind !== "load");
    const run = await begin(send, state, commits.length > 0);
    this.#tip = state.tip;

    const draft = new Draft(state);
    let rest = calls;
    await state.settle(send, () => (rest = decide(rest, draft, state)));

    // A new run may show commits that no standby has yet. Its first write waits for those too.
    const due = commits.some(({ kind }) => kind === "touch") || run !== state.tip.runs.at(-1)?.id;
    if (commits.length === 0 || (draft.empty && !due)) {
      await send((sql) => [sql`rollback`]);
    } else {
      const writes = await state.settle(send, () => new Writes(draft, state.tip, run));
      await send((sql) => [...writes.statements(sql, components.id), sql`commit`]);
      const { loosened, facts } = writes.logged;
      const [stored, ms] = [[...draft.added.values()], performance.now() - started];
      this.#told = components.written((this.#tip = writes.tip), { stored, loosened, facts, ms });
    }
    const answer = (): void => commits.forEach((call) => call.resolve(call.result));
    this.#told = this.#told.then(answer);
  }
}

/** Begins a transaction, and loads the tip and what the state lacks. Resolves with the run's id. */
export async function begin(send: Send, state: LoadedState, lock: boolean): Promise<string> {
  let run = "";
  const take = (rows: Row[]): void => {
    state.tip = tipOf(rows);
    run = rows[0]?.run as string;
  };
  await state.load(send, [
    [(sql) => (lock ? sql`begin` : sql`begin isolation level repeatable read read only`), () => {}],
    [
      (sql) => sql`
        select version, state, left(md5(concat_ws(' ',
          extract(epoch from pg_postmaster_start_time()), tableoid,
          (select oid from pg_database where datname = current_database()))), 10) as run
        from tooldb_tip ${lock ? sql`for update` : sql``}`,
      take,
    ],
  ]);
  return run;
}

/** Settles calls until one lacks a row. The rest then only name theirs, and are returned. */
function decide(calls: Call[], batch: Draft, state: LoadedState): Call[] {
  return calls.filter((call) => {
    const draft = new Draft(batch);
    const fault = attempt(call, draft);
    if (state.lacking) return true;
    if (fault) call.reject(fault.error);
    else if (call.kind === "load") call.resolve(call.result);
    else if (!draft.empty) batch.absorb(draft);
    return false;
  });
}

function attempt(call: Call, draft: Draft): { error: unknown } | undefined {
  try {
    call.result = call.run(draft);
    return undefined;
  } catch (error) {
    return { error };
  }
}
