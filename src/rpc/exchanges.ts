// The time and memory that RPC requests may take, whatever carries them.
import type { Limits } from "../config/limits.js";
import { throttled, type LogLine } from "../log.js";
import type { PublicComponents } from "../network/public-routes.js";
import { freshId } from "../relay/frames.js";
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
  answer(text: string): Promise<string | undefined>;
  /** The transport is done with it. Calling it again does nothing. */
  end(): void;
}

/** Requests this small get in however busy the node is, so that large ones cannot starve them. */
const SMALL_BYTES = 16 * 1024;

export class Exchanges {
  readonly limits: Limits;
  readonly #logFault: LogLine;
  readonly #open = new Set<Exchange>();
  #requestBytes = 0;
  #replyBytes = 0;
  #emptied: (() => void) | undefined;

  constructor(private readonly node: PublicComponents) {
    this.limits = node.relay.config.limits;
    this.#logFault = throttled(node.relay.log, "error");
  }

  /** `cut` drops a caller who has not taken the reply in time. */
  begin(address: string, cut: () => void): Exchange {
    const { node, limits } = this;
    const source = { kind: "client", id: freshId(), address } as const;
    const control = new AbortController();
    const held = { request: 0, reply: 0 };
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
          control.abort(busy());
        }
      },
      answer: async (text) => {
        const reply = await answer(
          text,
          {
            run: (method, params) => {
              if (this.#replyBytes > limits.totalUnsentBytes) throw busy();
              return runMethod(node, method, params, source);
            },
            fault: (err) => this.#logFault({ err, address }, "an RPC request met a fault"),
            signal: control.signal,
          },
          limits,
        );
        if (this.#open.has(exchange)) this.#replyBytes += held.reply = reply?.length ?? 0;
        return reply;
      },
      end: () => {
        if (!this.#open.delete(exchange)) return;
        clearTimeout(timer);
        this.#requestBytes -= held.request;
        this.#replyBytes -= held.reply;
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

function busy(): RpcError {
  return refused("TooMany", "the node is busy with other requests; try again");
}
