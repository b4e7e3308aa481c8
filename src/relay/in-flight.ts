import type { Relay } from "./relay.js";
import type { Channel } from "./session.js";

/** The requests of one connection that are not answered yet. */
export class InFlight {
  /** Each put's key. */
  readonly #puts = new Map<Promise<void>, string>();
  #calls = 0;
  #bytes = 0;

  constructor(
    private readonly relay: Pick<Relay, "config" | "inFlightBytes">,
    private readonly channel: Pick<Channel, "fail" | "progress">,
  ) {}

  get idle(): boolean {
    return this.#bytes === 0;
  }

  /** Whether the connection must wait. One request is always let in, so that none can starve. */
  get full(): boolean {
    const { limits } = this.relay.config;
    return (
      this.#puts.size >= limits.putsInFlight ||
      this.#calls >= limits.callsInFlight ||
      this.#bytes >= limits.inFlightBytes ||
      (!this.idle && this.relay.inFlightBytes >= limits.totalInFlightBytes)
    );
  }

  put(key: unknown, size: number, answered: Promise<void>): void {
    this.#puts.set(answered, typeof key === "string" ? key : "");
    this.#track(answered, size, () => this.#puts.delete(answered));
  }

  /** Runs a read after the earlier puts that it could see: a client reads its own writes. */
  after(sees: (key: string) => boolean, size: number, read: () => Promise<void> | void): void {
    const earlier: Promise<void>[] = [];
    this.#puts.forEach((key, answered) => sees(key) && earlier.push(answered));
    const answered = earlier.length === 0 ? read() : Promise.all(earlier).then(read);
    if (answered === undefined) return;
    this.#calls++;
    this.#track(answered, size, () => this.#calls--);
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
