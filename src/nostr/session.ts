import type { Source } from "../hooks/verifiers.js";
import type { LogLine } from "../log.js";
import type { CloseReason } from "../protocol/messages.js";
import { refuse, type Outcome, type Refusal } from "../protocol/results.js";
import { Frame, freshId } from "../relay/frames.js";
import { InFlight, type InFlightTotals } from "../relay/in-flight.js";
import type { Relay } from "../relay/relay.js";
import type { Channel, Session } from "../relay/session.js";
import { STORE_AWAY, StoreFailure } from "../store/store.js";
import { isObject, parseJson, type JsonObject } from "../util/json.js";
import { sleep } from "../util/time.js";
import { keyOf } from "./dialect.js";
import { FUNCTION_KINDS } from "./event.js";
import { readFilter, type Filter } from "./filter.js";
import type { FunctionServer } from "./functions.js";
import { Pace } from "./pace.js";
import { frameOf, reasonOf } from "./replies.js";
import { Subscription, type Callers, type Client } from "./subscription.js";

/** What all sessions of a node have in common. */
export interface Shared {
  relay: Relay;
  inFlight: InFlightTotals;
  callers: Callers;
  functions: FunctionServer;
  log: LogLine;
}

/** NIP-01's bound on a subscription's id. */
export const MAX_ID_LENGTH = 64;

const OTHER_DIALECT = "this node runs with --dialect nostr, and the client is a classic one";

/** NIP-01 for one connection. */
export class NostrSession implements Session, Client {
  readonly relay: Relay;
  readonly callers: Callers;
  readonly inFlight: InFlight;
  readonly #open = new Map<string, Subscription>();
  readonly #used = { keys: 0, wide: 0, bytes: 0, held: 0 };
  readonly #pace: Pace;
  #classic = false;

  constructor(
    private readonly shared: Shared,
    readonly channel: Channel,
    private readonly source: Source,
  ) {
    const { limits } = shared.relay.config;
    this.relay = shared.relay;
    this.callers = shared.callers;
    this.inFlight = new InFlight(shared.inFlight, channel, limits);
    this.#pace = new Pace(limits.broadcastsPerSecond, this.relay.now());
  }

  get subscriptions(): number {
    return this.#open.size;
  }

  handle(text: string): boolean {
    const message = parseJson(text);
    if (!Array.isArray(message)) {
      if (!isObject(message) || typeof message.type !== "string") {
        return this.#notice("a message must be a JSON list");
      }
      this.#classic = true;
      this.shared.log({ address: this.source.address }, OTHER_DIALECT);
      this.channel.close("WrongTopic", OTHER_DIALECT);
      return false;
    }
    const [type, first, ...rest] = message as unknown[];
    if (type === "EVENT") return this.#event(first, text.length);
    if (type !== "REQ" && type !== "CLOSE") return this.#notice("send EVENT, REQ or CLOSE");
    if (typeof first !== "string" || first === "" || first.length > MAX_ID_LENGTH) {
      return this.#notice(`a subscription's id must have 1 to ${MAX_ID_LENGTH} characters`);
    }
    this.#close(first);
    const refusal = type === "REQ" && this.#request(first, rest, text.length);
    if (refusal) {
      this.relay.cuts.add("subscription", this.source.address, refusal.message);
      this.channel.send(frameOf("CLOSED", first, reasonOf(refusal)));
    }
    return true;
  }

  refuseOversized(start: string, problem: string): boolean {
    const refusal = refuse("TooLarge", problem);
    const [, id] = /^\["EVENT",.*?"id":"([0-9a-f]{64})"/.exec(start) ?? [];
    this.relay.report(refusal, this.source, undefined);
    if (id) this.#answer({ id }, refusal);
    else this.channel.send(frameOf("NOTICE", reasonOf(refusal)));
    return true;
  }

  hold(bytes: number): void {
    // The client reconnects and asks again, which it would not do after a `CLOSED`.
    if ((this.#used.held += bytes) <= this.relay.config.limits.unsentBytes || bytes < 0) return;
    this.channel.close("TooSlow", "the client does not read what it is sent");
  }

  farewell(reason: CloseReason, message: string): Frame {
    if (this.#classic) {
      return Frame.of({ type: "error", id: freshId(), to: [], result: reason, message });
    }
    if (reason === "TooSlow") this.relay.cuts.add("subscription", this.source.address, message);
    return frameOf("NOTICE", `error: ${reason}: ${message}`);
  }

  end(): void {
    for (const id of this.#open.keys()) this.#close(id);
  }

  #event(event: unknown, size: number): boolean {
    if (!isObject(event) || typeof event.id !== "string" || event.id.length > MAX_ID_LENGTH) {
      return this.#notice("EVENT must be followed by an event with its id");
    }
    if (FUNCTION_KINDS.includes(event.kind as number)) {
      // A function sees the writes that its caller sent before.
      this.inFlight.after(
        () => true,
        size,
        () => this.#pass(event),
      );
    } else {
      const key = keyOf(this.relay.config.topic, event) ?? "";
      this.inFlight.put(key, size, this.#put(event, key));
    }
    return true;
  }

  async #put(event: JsonObject, key: string): Promise<void> {
    const { created_at: time } = event;
    const waitMs = typeof time === "number" && this.#pace.write(key, time * 1000, this.relay.now());
    if (waitMs) await sleep(waitMs);
    this.#answer(event, await this.relay.put(event, this.source));
  }

  async #pass(event: JsonObject): Promise<void> {
    const waitMs = this.#pace.call(this.relay.now());
    if (waitMs) await sleep(waitMs);
    this.#answer(event, await this.relay.broadcasts.send(event, this.source));
    // It counts against the connection for as long as its function runs.
    await this.shared.functions.running(event.id as string);
  }

  #answer({ id }: JsonObject, outcome: Outcome): void {
    this.channel.send(frameOf("OK", id, outcome.ok, reasonOf(outcome)));
  }

  #request(id: string, inputs: unknown[], size: number): Refusal | undefined {
    const { topic, limits } = this.relay.config;
    if (inputs.length === 0) return refuse("InvalidData", "REQ needs a filter");
    if (inputs.length > limits.filters) return tooMany(`${limits.filters} filters in one REQ`);
    const filters: Filter[] = [];
    for (const input of inputs) {
      const filter = readFilter(input, topic);
      if (typeof filter === "string") return refuse("InvalidData", filter);
      filters.push(filter);
    }

    const subscription = new Subscription(this, id, filters, size);
    this.#open.set(id, subscription);
    this.#count(subscription, 1);
    const { keys, wide, bytes } = this.#used;
    const excess =
      (keys > limits.subscriptions && `${limits.subscriptions} subscriptions`) ||
      (wide > limits.filters && `${limits.filters} open filters that name no key`) ||
      (bytes > limits.filterBytes && `${limits.filterBytes} bytes of open filters`);
    if (excess) {
      this.#close(id);
      return tooMany(excess);
    }
    subscription.listen();
    for (const request of filters.flatMap(({ tags }) => [...(tags.get("e") ?? [])])) {
      const reply = this.shared.functions.recentReply(request);
      // It is held like any that comes before `EOSE`.
      if (reply) subscription.frameFor(reply);
    }
    this.inFlight.after(subscription.sees, size, () =>
      subscription.start()?.catch((error: unknown) => {
        if (!(error instanceof StoreFailure)) throw error;
        if (this.#open.get(id) !== subscription) return;
        this.#close(id);
        this.channel.send(frameOf("CLOSED", id, reasonOf(refuse("StorageFailed", STORE_AWAY))));
      }),
    );
    return undefined;
  }

  #close(id: string): void {
    const subscription = this.#open.get(id);
    if (subscription === undefined) return;
    this.#open.delete(id);
    this.#count(subscription, -1);
    subscription.close();
  }

  #count({ keys, wide, bytes }: Subscription, sign: number): void {
    this.#used.keys += sign * Math.max(1, keys.size);
    this.#used.wide += sign * wide;
    this.#used.bytes += sign * bytes;
  }

  #notice(problem: string): false {
    this.channel.send(frameOf("NOTICE", reasonOf(refuse("InvalidData", problem))));
    return false;
  }
}

function tooMany(bound: string): Refusal {
  return refuse("TooMany", `a connection may have at most ${bound}`);
}
