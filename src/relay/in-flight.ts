import { SMALL_BYTES, type Limits } from "../config/limits.js";
import type { Maybe } from "../util/maybe.js";

/** What all connections together are waiting on an answer to. */
export interface InFlightTotals {
  bytes: number;
  puts: number;
}

/** The connection whose requests these are. */
export interface Requester {
  /** A fault of ours. It costs this connection. */
  fail(error: unknown): void;
  /** Some work has finished, so the session may have room again. */
  progress(): void;
  /** Runs a read in the connection's own turn, once there is room for its reply. */
  defer(read: () => void): void;
}

/** However busy the node is, a connection may have this many puts in flight. */
const FEW_PUTS = 16;

/** The requests of one connection that are not answered yet. */
export class InFlight {
  /** Each put's key. */
  readonly #puts = new Map<Promise<void>, string>();
  #calls = 0;
  #bytes = 0;

  constructor(
    private readonly totals: InFlightTotals,
    private readonly channel: Requester,
    private readonly limits: Limits,
  ) {}

  get idle(): boolean {
    return this.#bytes === 0;
  }

  /** Whether a message of this size may start now. */
  admits(size: number): boolean {
    const { bytes: total, puts: allPuts } = this.totals;
    const { putsInFlight, callsInFlight, inFlightBytes, totalInFlightBytes } = this.limits;
    // Busy connections stop first, which leaves the other half to those that have been waiting.
    if (this.idle) return size <= SMALL_BYTES || total < totalInFlightBytes;
    return (
      this.#puts.size < putsInFlight &&
      (this.#puts.size < FEW_PUTS || allPuts < this.limits.totalPutsInFlight) &&
      this.#calls < callsInFlight &&
      this.#bytes < inFlightBytes &&
      total < totalInFlightBytes / 2
    );
  }

  put(key: unknown, size: number, answered: Promise<void>): void {
    this.#puts.set(answered, typeof key === "string" ? key : "");
    this.totals.puts++;
    this.#track(answered, size, () => {
      this.#puts.delete(answered);
      this.totals.puts--;
    });
  }

  /** Runs a read after the earlier puts that it could see: a client reads its own writes. */
  after(sees: (key: string) => boolean, size: number, read: () => Promise<void> | void): void {
    const earlier: Promise<void>[] = [];
    this.#puts.forEach((key, answered) => sees(key) && earlier.push(answered));
    const answered =
      earlier.length === 0 ? read() : Promise.all(earlier).then(() => this.inTurn(read));
    if (answered === undefined) return;
    this.#calls++;
    this.#track(answered, size, () => this.#calls--);
  }

  /** One flush can free many reads, which must not all run and answer at once. */
  inTurn<T>(read: () => Maybe<T>): Promise<T> {
    return new Promise((resolve) => {
      this.channel.defer(() => resolve(new Promise<T>((done) => done(read()))));
    });
  }

  #track(answered: Promise<void>, size: number, release: () => void): void {
    this.#bytes += size;
    this.totals.bytes += size;
    const finish = (): void => {
      release();
      this.#bytes -= size;
      this.totals.bytes -= size;
      this.channel.progress();
    };
    answered.then(finish, (error: unknown) => {
      this.channel.fail(error);
      finish();
    });
  }
}
