import type { Draft, State } from "../../record/state.js";
import { messageOf } from "../../util/errors.js";
import { StoreFailure } from "../store.js";

/** The drafts that go to disk in one transaction. */
class Batch {
  resolve!: () => void;
  reject!: (error: Error) => void;
  readonly promise = new Promise<void>((resolve, reject) => {
    [this.resolve, this.reject] = [resolve, reject];
  });

  constructor(readonly draft: Draft) {
    this.promise.catch(() => {});
  }
}

export interface Committer {
  /** The state that is on disk. */
  readonly disk: State;
  /** May put a commit off while more writes are on their way to it. */
  gather(commit: () => void): void;
  write(draft: Draft): Promise<void>;
  written(draft: Draft, ms: number): void;
  failed(error: Error): void;
}

/** A disk that takes longer over one commit counts as failing until it answers. */
const STALLED_MS = 20_000;

/**
 * Stages drafts in memory and commits them in groups: while one batch is being written the next one
 * fills, so there is no timer and a lone put waits for one flush only.
 */
export class GroupCommit {
  #filling: Batch | undefined;
  #writing: Batch | undefined;
  #writingSince = 0;

  constructor(private readonly committer: Committer) {}

  /** What is on disk or on its way there. */
  get latest(): State {
    return (this.#filling ?? this.#writing)?.draft ?? this.committer.disk;
  }

  get stalled(): boolean {
    return this.#writing !== undefined && performance.now() - this.#writingSince > STALLED_MS;
  }

  /** Resolves once all that is staged now is on disk. Undefined if nothing is staged. */
  get flushed(): Promise<void> | undefined {
    return (this.#filling ?? this.#writing)?.promise;
  }

  /** Takes a draft that was made on top of `latest`. */
  stage(draft: Draft): Promise<void> {
    if (this.#filling) {
      this.#filling.draft.absorb(draft);
    } else {
      this.#filling = new Batch(draft);
      this.#schedule();
    }
    return this.#filling.promise;
  }

  /** Called when a batch opens, and when one has been written. Only the later of the two acts. */
  #schedule(): void {
    const batch = this.#filling;
    if (batch === undefined || this.#writing) return;
    batch.draft.below = this.committer.disk;
    setImmediate(() => this.committer.gather(() => void this.#commit(batch)));
  }

  async #commit(batch: Batch): Promise<void> {
    this.#writing = batch;
    this.#filling = undefined;
    const started = (this.#writingSince = performance.now());
    try {
      await this.committer.write(batch.draft);
    } catch (thrown) {
      const error = new StoreFailure(messageOf(thrown), { cause: thrown });
      // The batch being filled was decided on top of the one that failed, so both go.
      for (const lost of [this.#writing, this.#filling]) lost?.reject(error);
      this.#writing = this.#filling = undefined;
      return this.committer.failed(error);
    }
    this.#writing = undefined;
    this.#schedule();
    batch.resolve();
    this.committer.written(batch.draft, performance.now() - started);
    // V8 is slow to collect a batch, and would move all that it still held to the old generation.
    batch.draft.clear();
  }
}
