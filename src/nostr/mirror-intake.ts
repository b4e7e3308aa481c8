// Takes what one relay sends through the pipeline, no faster than that can take it.
import type { Source } from "../hooks/verifiers.js";
import type { Outcome, ResultCode } from "../protocol/results.js";
import type { Relay } from "../relay/relay.js";
import { checkFields } from "./check.js";
import { REQUEST, type NostrEvent } from "./event.js";
import { matches, readFilter, type Filter } from "./filter.js";
import type { Ask, Seen } from "./history.js";
import type { OnEvent, RelayLink } from "./relay-link.js";

export interface Counts {
  /** Events that were new. */
  stored: number;
  /** Events that a check, a rule or a verifier kept out. */
  refused: number;
  /** Events that no honest relay would send: altered, unsigned, or not asked for. */
  forged: number;
}

/** Relays cut at their own limit, most often a tenth of this. */
const PAGE_EVENTS = 5000;
/** A relay that sends this many forgeries is hung up on, and tried again later. */
const FORGERIES_PER_LINK = 100;

const FORGED: ResultCode[] = ["InvalidHashNonce", "InvalidSignature"];
/** The same event may be taken later. */
const PASSING: ResultCode[] = ["RateLimited", "StorageFailed", "StoreFull"];

export class MirrorIntake {
  /** How many events were refused for now, and how many by a verifier. */
  readonly missed = { passing: 0, unverified: 0 };
  readonly #busy = { events: 0, bytes: 0 };
  #forgeries = 0;

  constructor(
    private readonly relay: Relay,
    private readonly link: RelayLink,
    private readonly source: Source,
    private readonly counts: Counts,
  ) {}

  /** Resolves once the subscription is open. It stays so for as long as the link. */
  async follow(wire: object, onSeen: (event: Seen) => void = () => {}): Promise<void> {
    const take = this.#taker(wire, onSeen);
    await this.link.subscribe([wire], (event, bytes) => void take(event, bytes));
  }

  readonly ask: Ask = async (wire) => {
    const seen: Seen[] = [];
    const take = this.#taker(wire, ({ created_at, pubkey }) => seen.push({ created_at, pubkey }));
    const taking: Promise<void>[] = [];
    const onEvent: OnEvent = (event, bytes) => {
      if (taking.push(take(event, bytes)) <= 2 * PAGE_EVENTS) return;
      this.link.close(new Error("it sends far more than it is asked for"));
    };
    (await this.link.subscribe([{ ...wire, limit: PAGE_EVENTS }], onEvent))();
    await Promise.all(taking);
    this.link.signal.throwIfAborted();
    return seen;
  };

  #taker(wire: object, onSeen: (event: Seen) => void) {
    const { topic } = this.relay.config;
    const filter = readFilter(wire, topic) as Filter;
    return async (input: unknown, bytes: number): Promise<void> => {
      const event = input as NostrEvent;
      const malformed = checkFields(input);
      // Anyone can publish an event of an absurd time, and a relay is not to blame for holding it.
      if (malformed?.result === "InvalidTimestamp") return void this.counts.refused++;
      if (malformed || !matches(filter, event)) return this.#blame();
      this.#weigh(1, bytes);
      try {
        const outcome = await this.#put(event);
        if (FORGED.includes(outcome.result)) return this.#blame();
        if (event.kind !== REQUEST) this.#count(outcome);
        onSeen(event);
      } catch (error) {
        this.link.close(error as Error);
      } finally {
        this.#weigh(-1, -bytes);
      }
    };
  }

  #put(event: NostrEvent): Promise<Outcome> {
    const { relay, source } = this;
    return event.kind === REQUEST ? relay.broadcasts.send(event, source) : relay.put(event, source);
  }

  #count({ ok, result }: Outcome): void {
    if (result === "Verified") this.counts.stored++;
    if (!ok) this.counts.refused++;
    if (PASSING.includes(result)) this.missed.passing++;
    if (result === "CustomVerificationFailed") this.missed.unverified++;
  }

  #blame(): void {
    this.counts.forged++;
    if (++this.#forgeries === FORGERIES_PER_LINK) this.link.close(new Error("it sends forgeries"));
  }

  #weigh(events: number, bytes: number): void {
    const { putsInFlight, inFlightBytes } = this.relay.config.limits;
    const busy = this.#busy;
    busy.events += events;
    busy.bytes += bytes;
    this.link.hold(busy.events >= putsInFlight || busy.bytes >= inFlightBytes);
  }
}
