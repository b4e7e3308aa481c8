import { SMALL_BYTES } from "../config/limits.js";
import type { Relay } from "./relay.js";
import type { Channel } from "./session.js";

/** However busy the node is, a connection may have this many puts in flight. */
const FEW_PUTS = 16;

/** The requests of one connection that are not answered yet. */
export class InFlight {
  /** Each put's key. */
  readonly #puts = new Map<Promise<void>, string>();
  #calls = 0;
  #bytes = 0;

  constructor(
    private readonly relay: Pick<Relay, "config" | "inFlightBytes" | "putsInFlight">,
    private readonly channel: Pick<Channel, "fail" | "progress" | "defer">,
  ) {}

  get idle(): boolean {
    return this.#bytes === 0;
  }

  /** Whether a message of this size may start now. */
  admits(size: number): boolean {
    const { config, inFlightBytes: total, putsInFlight: allPuts } = this.relay;
    const { putsInFlight, callsInFlight, inFlightBytes, totalInFlightBytes } = config.limits;
    // Busy connections stop first, which leaves the other half to those that have been waiting.
    if (this.idle) return size <= SMALL_BYTES || total < totalInFlightBytes;
    return (
      this.#puts.size < putsInFlight &&
      (this.#puts.size < FEW_PUTS || allPuts < config.limits.totalPutsInFlight) &&
      this.#calls < callsInFlight &&
      this.#bytes < inFlightBytes &&
      total < totalInFlightBytes / 2
    );
  }

  put(key: unknown, size: number, answered: Promise<void>): void {
    this.#puts.set(answered, typeof key === "string" ? key : "");
    this.relay.putsInFlight++;
    this.#track(answered, size, () => {
      this.#puts.delete(answered);
      this.relay.putsInFlight--;
    });
  }

  /** Runs a read after the earlier puts that it could see: a client reads its own writes. */
  after(sees: (key: string) => boolean, size: number, read: () => Promise<void> | void): void {
    const earlier: Promise<void>[] = [];
    this.#puts.forEach((key, answered) => sees(key) && earlier.push(answered));
    const answered =
      earlier.length === 0 ? read() : Promise.all(earlier).then(() => this.#inTurn(read));
    if (answered === undefined) return;
    this.#calls++;
    this.#track(answered, size, () => this.#calls--);
  }

  /** One flush can free many reads, which must not all run and answer at once. */
  #inTurn(read: () => Promise<void> | void): Promise<void> {
    return new Promise((resolve) => {
      this.channel.defer(() => resolve(new Promise((done) => done(read()))));
    });
  }

  #track(answered: Promise<void>, size: number, release: () => void): void {
    this.#bytes += size;
    this.relay.inFlightBytes += size;
    const finish = (): void => {
      release();
      this.#bytes -= size;
      this.relay.inFlightBytes -= size;
      this.channel.progress();
    };
    answered.then(finish, (error: unknown) => {
      this.channel.fail(error);
      finish();
    });
  }
}
