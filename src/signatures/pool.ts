import { Worker } from "node:worker_threads";
import { packageFile } from "../package.js";
import type { SignedRecord } from "../record/record.js";
import { verifySignature } from "./verify.js";

interface Check {
  args: Parameters<typeof verifySignature>;
  resolve(valid: boolean): void;
}

interface Thread {
  worker: Worker;
  /** Sent and not yet answered, oldest first. */
  batches: Check[][];
}

/** This few are done on the spot: a trip to a thread would cost more than it frees. */
const INLINE_CHECKS = 4;
const BATCH_CHECKS = 64;
const IDLE_MS = 30_000;

/** Checks signatures in batches, on threads that start under load and end when it has passed. */
export class SignaturePool {
  readonly #threads = new Set<Thread>();
  #waiting: Check[] = [];
  readonly #idleTimer = setTimeout(() => this.#retireIdle(), IDLE_MS).unref();

  /** With a `size` of 0, every check runs on the main thread. */
  constructor(private readonly size: number) {}

  verify({ a, h, s }: SignedRecord): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.#waiting.push({ args: [a, h, s], resolve }) === 1) {
        setImmediate(() => this.#dispatch());
      }
    });
  }

  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    await Promise.all([...this.#threads].map(({ worker }) => worker.terminate()));
  }

  #dispatch(): void {
    const checks = this.#waiting;
    this.#waiting = [];
    if (this.size === 0 || checks.length <= INLINE_CHECKS) return checkHere(checks);
    this.#idleTimer.refresh();
    for (let at = 0; at < checks.length; at += BATCH_CHECKS) {
      const batch = checks.slice(at, at + BATCH_CHECKS);
      const thread = this.#leastBusy();
      thread.batches.push(batch);
      thread.worker.postMessage(batch.map(({ args }) => args));
    }
  }

  #leastBusy(): Thread {
    const [best] = [...this.#threads].sort((a, b) => a.batches.length - b.batches.length);
    const full = this.#threads.size >= this.size;
    return best && (full || best.batches.length === 0) ? best : this.#spawn();
  }

  #spawn(): Thread {
    const worker = new Worker(packageFile("dist/src/signatures/worker.js"), {
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    const thread: Thread = { worker, batches: [] };
    worker.on("message", (results: boolean[]) => {
      thread.batches.shift()?.forEach((check, index) => check.resolve(results[index] === true));
    });
    // An error ends the thread, and whatever it left undone is done here.
    worker.on("error", () => {});
    worker.on("exit", () => {
      this.#threads.delete(thread);
      checkHere(thread.batches.splice(0).flat());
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

function checkHere(checks: Check[]): void {
  for (const check of checks) check.resolve(verifySignature(...check.args));
}
