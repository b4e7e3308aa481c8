// The time and memory that RPC requests may take, whatever carries them.
import { SMALL_BYTES, type Limits } from "../config/limits.js";
import { throttled, type LogLine } from "../log.js";
import type { PublicComponents } from "../network/public-routes.js";
import { freshId } from "../relay/frames.js";
import { Turns } from "../relay/turns.js";
import { within } from "../util/time.js";
import { refused, type RpcError } from "./errors.js";
import { answer } from "./json-rpc.js";
import { runMethod } from "./methods.js";

/** One request, from its first byte until its reply has left. */
export interface Exchange {
  /** Aborts with an `RpcError` when the request is refused, or its time is up. */
  readonly signal: AbortSignal;
  /** Counts bytes that have arrived. */
  received(bytes: number): void;
  refuse(error: RpcError): void;
  answer(text: string): Promise<Buffer | undefined>;
  /** The transport is done with it. Calling it again does nothing. */
  end(): void;
}

/** What the requests of one connection share. */
interface Caller {
  id: string;
  replyBytes: number;
}

export class Exchanges {
  readonly limits: Limits;
  readonly #logFault: LogLine;
  readonly #open = new Set<Exchange>();
  readonly #callers = new WeakMap<object, Caller>();
  readonly #turns = new Turns();
  #requestBytes = 0;
  #replyBytes = 0;
  #emptied: (() => void) | undefined;

  constructor(private readonly node: PublicComponents) {
    this.limits = node.relay.config.limits;
    this.#logFault = throttled(node.relay.log, "error");
  }

  /** `cut` drops a caller who has not taken the reply in time. */
  begin(connection: object, address: string, cut: () => void): Exchange {
    const { node, limits } = this;
    const caller = this.#callers.get(connection) ?? { id: freshId(), replyBytes: 0 };
    this.#callers.set(connection, caller);
    const source = { kind: "client", id: caller.id, address } as const;
    const control = new AbortController();
    const held = { request: 0, reply: 0 };
    const hold = (bytes: number): void => {
      if (!this.#open.has(exchange)) return;
      held.reply += bytes;
      caller.replyBytes += bytes;
      this.#replyBytes += bytes;
    };
    const checkRoom = (outcome: string): void => {
      if (this.#replyBytes > limits.totalUnsentBytes) throw busy(outcome);
      if (caller.replyBytes <= limits.unsentBytes) return;
      const waiting = `over ${limits.unsentBytes} bytes of replies wait on this connection`;
      throw refused("TooMany", `${outcome}: ${waiting}; read them first`);
    };
    let answering = false;
    let timer = setTimeout(() => {
      timer = setTimeout(cut, limits.requestMs);
      control.abort(refused("Timeout", `the request took over ${limits.requestMs} ms`));
    }, limits.requestMs);

    const exchange: Exchange = {
      signal: control.signal,
      refuse: (error) => control.abort(error),
      received: (bytes) => {
        if (!this.#open.has(exchange)) return;
        held.request += bytes;
        this.#requestBytes += bytes;
        const shared = this.#requestBytes > held.request;
        if (
          shared &&
          held.request > SMALL_BYTES &&
          this.#requestBytes > limits.totalInFlightBytes
        ) {
          control.abort(busy("not run"));
        }
      },
      answer: async (text) => {
        answering = true;
        const reply = await answer(
          text,
          {
            inTurn: (work) => this.#turns.take(caller.id, work),
            run: (method, params) => {
              checkRoom("not run");
              return runMethod(node, method, params, source, control.signal);
            },
            hold: (bytes) => {
              // Functions that were started while there was room can all finish at once.
              if (bytes > SMALL_BYTES) checkRoom("run, but its result was dropped");
              hold(bytes);
            },
            fault: (err) => this.#logFault({ err, address }, "an RPC request met a fault"),
            signal: control.signal,
          },
          limits,
        );
        answering = false;
        hold((reply?.length ?? 0) - held.reply);
        return reply;
      },
      end: () => {
        if (!this.#open.delete(exchange)) return;
        clearTimeout(timer);
        this.#requestBytes -= held.request;
        this.#replyBytes -= held.reply;
        caller.replyBytes -= held.reply;
        // Nothing counts its calls from here on, so they must not go on waiting for turns.
        if (answering) control.abort(refused("Timeout", "the caller has left"));
        if (this.#open.size === 0) this.#emptied?.();
      },
    };
    this.#open.add(exchange);
    if (this.#emptied) control.abort(refused("ShuttingDown", "the node is shutting down"));
    return exchange;
  }

  /** Takes no more requests, and gives those in progress `ms` to finish. */
  async close(ms: number): Promise<void> {
    const emptied = new Promise<void>((resolve) => (this.#emptied = resolve));
    if (this.#open.size > 0) await within(ms, "draining", emptied).catch(() => {});
    for (const exchange of this.#open) exchange.end();
  }
}

function busy(outcome: string): RpcError {
  return refused("TooMany", `${outcome}: the node is busy with other requests; try again`);
}
