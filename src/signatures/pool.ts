import { Worker } from "node:worker_threads";
import { packageFile } from "../package.js";
import type { SignedRecord } from "../record/record.js";
import { verifyAll } from "./verify.js";

interface Batch {
  /** The author, hash and signature of each check in turn. */
  fields: string[];
  resolvers: ((valid: boolean) => void)[];
  results?: boolean[];
  /** Called in the turn after the results are given out. */
  followers: (() => void)[];
}

interface Thread {
  worker: Worker;
  /** Sent and not yet answered, oldest first. */
  batches: Batch[];
}

/** When no others wait, this few are done on the spot, which is quicker than a trip to a thread. */
const INLINE_CHECKS = 4;
const BATCH_CHECKS = 64;
const IDLE_MS = 30_000;

/** Checks signatures in batches, on threads that start under load and end when it has passed. */
export class SignaturePool {
  readonly #threads = new Set<Thread>();
  #filling: Batch | undefined;
  /** Every batch whose results have not been given out, oldest first. */
  readonly #unanswered: Batch[] = [];
  readonly #idleTimer = setTimeout(() => this.#retireIdle(), IDLE_MS).unref();

  /** With a `size` of 0, every check runs on the main thread. */
  constructor(private readonly size: number) {}

  /** The promises resolve in the order of the calls. */
  verify({ a, h, s }: SignedRecord): Promise<boolean> {
    const batch = this.#filling ?? this.#open();
    batch.fields.push(a, h, s);
    const valid = new Promise<boolean>((resolve) => batch.resolvers.push(resolve));
    if (batch.resolvers.length === BATCH_CHECKS) this.#dispatch(batch);
    return valid;
  }

  /**
   * Calls `then` once half of the checks that are waiting now have been answered. Small commits
   * cost more for each put, so under load one half of the puts is flushed while the other is checked.
   */
  readonly afterHalf = (then: () => void): void => {
    const middle = this.#unanswered[(this.#unanswered.length >> 1) - 1];
    if (middle === undefined) then();
    else middle.followers.push(then);
  };

  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    await Promise.all([...this.#threads].map(({ worker }) => worker.terminate()));
  }

  #open(): Batch {
    const batch: Batch = (this.#filling = { fields: [], resolvers: [], followers: [] });
    this.#unanswered.push(batch);
    setImmediate(() => this.#filling === batch && this.#dispatch(batch));
    return batch;
  }

  #dispatch(batch: Batch): void {
    this.#filling = undefined;
    const quiet = this.#unanswered.length === 1;
    const few = this.size === 0 || (quiet && batch.resolvers.length <= INLINE_CHECKS);
    const thread = few ? undefined : this.#leastBusy();
    if (thread === undefined) return this.#answer(batch, verifyAll(batch.fields));
    this.#idleTimer.refresh();
    thread.batches.push(batch);
    thread.worker.postMessage(batch.fields);
  }

  #answer(batch: Batch, results: boolean[]): void {
    batch.results = results;
    for (let first; (first = this.#unanswered[0])?.results; this.#unanswered.shift()) {
      for (const [index, resolve] of first.resolvers.entries())
        resolve(first.results[index] === true);
      for (const follower of first.followers) setImmediate(follower);
    }
  }

  #leastBusy(): Thread | undefined {
    const [best] = [...this.#threads].sort((a, b) => a.batches.length - b.batches.length);
    const full = this.#threads.size >= this.size;
    if (best && (full || best.batches.length === 0)) return best;
    try {
      return this.#spawn();
    } catch {
      // The system has no thread to give, as under a container's limit.
      return best;
    }
  }

  #spawn(): Thread {
    const worker = new Worker(packageFile("dist/src/signatures/worker.js"), {
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    const thread: Thread = { worker, batches: [] };
    worker.on("message", (results: boolean[]) => {
      const batch = thread.batches.shift();
      if (batch) this.#answer(batch, results);
    });
    // An error ends the thread, and whatever it left undone is done here.
    worker.on("error", () => {});
    worker.on("exit", () => {
      this.#threads.delete(thread);
      for (const batch of thread.batches.splice(0)) this.#answer(batch, verifyAll(batch.fields));
    });
    this.#threads.add(thread);
    return thread;
  }

  #retireIdle(): void {
    for (const thread of this.#threads) {
      if (thread.batches.length > 0) continue;
      this.#threads.delete(thread);
      void thread.worker.terminate();
    }
  }
}
