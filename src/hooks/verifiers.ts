import { refuse, type Refusal } from "../protocol/results.js";
import { copyOf, type Entry } from "../record/entry.js";
import { KeyPatterns } from "../record/key-patterns.js";
import type { SignedRecord } from "../record/record.js";
import { TimeoutError, within } from "../util/time.js";
import type { ErrorReporter } from "./call-safely.js";

/** Where a record came from. */
export interface Source {
  kind: "client" | "node" | "plugin" | "import";
  /** The connection, or the peer id of a node. */
  id: string;
  /** The IP address of a client. */
  address?: string;
}

export interface VerifierContext<T = unknown> {
  /** The whole record that `previous` is the value of. */
  previousRecord: SignedRecord<T> | undefined;
  source: Source;
  /** Set for a message that is passed on, and not stored. */
  broadcast?: true;
}

/** Decides on a record that passed the built-in checks. `previous` is the key's current value. */
export type Verifier<T = unknown> = (
  record: SignedRecord<T>,
  previous: T | undefined,
  context: VerifierContext<T>,
) => boolean | Promise<boolean>;

interface Registered {
  prefix: string;
  fn: Verifier;
}

/** Custom verifiers by prefix. All that match a key must agree. */
export class Verifiers {
  readonly #byId = new Map<number, Registered>();
  readonly #byPrefix = new KeyPatterns<Registered>();
  #nextId = 0;

  constructor(
    private readonly timeoutMs: number,
    private readonly report: ErrorReporter,
  ) {}

  add<T>(prefix: string, fn: Verifier<T>): number {
    const verifier = { prefix, fn: fn as Verifier };
    this.#byPrefix.add(prefix, verifier);
    this.#byId.set(this.#nextId, verifier);
    return this.#nextId++;
  }

  remove(id: number): void {
    const verifier = this.#byId.get(id);
    if (verifier) this.#byPrefix.delete(verifier.prefix, verifier);
    this.#byId.delete(id);
  }

  covers(key: string): boolean {
    return this.#byId.size > 0 && this.#byPrefix.match(key).length > 0;
  }

  /** Asks them in turn, shortest prefix first, each with copies of its own. */
  async check(
    entry: Entry,
    previousJson: string | undefined,
    source: Source,
    broadcast?: true,
  ): Promise<Refusal | undefined> {
    for (const { prefix, fn } of this.#byPrefix.match(entry.record.k)) {
      const name = `the verifier for ${JSON.stringify(prefix)}`;
      const previousRecord =
        previousJson === undefined ? undefined : (JSON.parse(previousJson) as SignedRecord);
      try {
        const answer = fn(copyOf(entry), previousRecord?.v, {
          previousRecord,
          source: { ...source },
          ...(broadcast && { broadcast }),
        });
        if (await within(this.timeoutMs, name, answer)) continue;
        return refuse("CustomVerificationFailed", `${name} refused the record`);
      } catch (error) {
        // What a verifier throws is for its author to read, not for whoever sent the record.
        this.report(error);
        const failure = error instanceof TimeoutError ? "did not answer in time" : "failed";
        return refuse("CustomVerificationFailed", `${name} ${failure}`);
      }
    }
    return undefined;
  }
}
