// A client's connection to a Nostr relay. Whatever goes wrong ends it, and rejects all that waits.
import { WebSocket } from "ws";
import { MISSED_PINGS } from "../config/limits.js";
import { parseJson } from "../util/json.js";

export interface LinkOptions {
  messageBytes: number;
  /** How long the relay may take to connect, and be silent when it owes an answer. */
  silenceMs: number;
  pingIntervalMs: number;
}

/** Takes an event that has not been checked. `bytes` is the size of its message. */
export type OnEvent = (event: unknown, bytes: number) => void;

interface Awaited {
  resolve(message: unknown[]): void;
  timer: NodeJS.Timeout;
}

/** What a relay says is shown in logs and in the status. */
const QUOTED_LENGTH = 200;

export class RelayLink {
  /** Resolves with why the link ended. */
  readonly closed: Promise<Error>;
  readonly #socket: WebSocket;
  readonly #subscriptions = new Map<unknown, OnEvent>();
  /** The `EOSE` of a subscription or the `OK` of an event, by its id. */
  readonly #awaited = new Map<unknown, Awaited>();
  readonly #ended = new AbortController();
  #counter = 0;
  #unanswered = 0;

  private constructor(
    url: string,
    private readonly options: LinkOptions,
  ) {
    const { messageBytes, silenceMs, pingIntervalMs } = options;
    const socket = (this.#socket = new WebSocket(url, { maxPayload: messageBytes }));
    const { signal } = this.#ended;
    const heartbeat = setInterval(() => this.#ping(), pingIntervalMs);
    const handshake = setTimeout(() => this.close(this.#silence()), silenceMs);
    this.closed = new Promise((resolve) => {
      signal.addEventListener("abort", () => {
        clearInterval(heartbeat);
        clearTimeout(handshake);
        resolve(signal.reason as Error);
      });
    });
    socket.on("open", () => clearTimeout(handshake));
    socket.on("error", (error) => this.close(error));
    socket.on("close", (code) => this.close(new Error(`it closed the connection (${code})`)));
    socket.on("pong", () => (this.#unanswered = 0));
    socket.on("message", (data: Buffer) => this.#receive(data));
  }

  static async open(url: string, options: LinkOptions, signal?: AbortSignal): Promise<RelayLink> {
    const link = new RelayLink(url, options);
    const stop = (): void => link.close();
    signal?.addEventListener("abort", stop, { signal: link.#ended.signal });
    await link.#until((resolve) => link.#socket.once("open", resolve));
    return link;
  }

  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  /** Resolves after the stored events, with the function that ends the subscription. */
  async subscribe(filters: object[], onEvent: OnEvent): Promise<() => void> {
    const id = `s${this.#counter++}`;
    this.#subscriptions.set(id, onEvent);
    await this.#ask(id, JSON.stringify(["REQ", id, ...filters]));
    return () => {
      this.#subscriptions.delete(id);
      this.#send(JSON.stringify(["CLOSE", id]));
    };
  }

  /** Resolves with the relay's reason if it refuses the event. */
  async publish(id: string, json: string): Promise<string | undefined> {
    const [, , ok, reason] = await this.#ask(id, `["EVENT",${json}]`);
    return ok === true ? undefined : quote(reason);
  }

  /** Sends an event, unless the relay is far behind with reading. */
  offer(json: string): void {
    if (this.#socket.bufferedAmount < this.options.messageBytes) this.#send(`["EVENT",${json}]`);
  }

  /** While it is held, nothing more is read, and the relay's silence does not count. */
  hold(held: boolean): void {
    if (held) this.#socket.pause();
    else this.#socket.resume();
  }

  close(reason = new Error("the link was closed")): void {
    this.#ended.abort(reason);
    for (const { timer } of this.#awaited.values()) clearTimeout(timer);
    this.#socket.terminate();
  }

  #receive(data: Buffer): void {
    this.#unanswered = 0;
    const message = parseJson(data.toString());
    if (this.signal.aborted || !Array.isArray(message)) return;
    const [type, id, body] = message as unknown[];
    const awaited = this.#awaited.get(id);
    if (type === "EVENT") {
      awaited?.timer.refresh();
      this.#subscriptions.get(id)?.(body, data.length);
    } else if (type === "CLOSED" && this.#subscriptions.has(id)) {
      this.close(new Error(`it ended a subscription: ${quote(body)}`));
    } else if (awaited && (type === "EOSE" || type === "OK")) {
      clearTimeout(awaited.timer);
      this.#awaited.delete(id);
      awaited.resolve(message);
    }
  }

  #ask(id: string, text: string): Promise<unknown[]> {
    return this.#until((resolve) => {
      const timer: NodeJS.Timeout = setTimeout(() => {
        if (this.#socket.isPaused) timer.refresh();
        else this.close(this.#silence());
      }, this.options.silenceMs);
      this.#awaited.set(id, { resolve, timer });
      this.#send(text);
    });
  }

  #until<T>(start: (resolve: (value: T) => void) => void): Promise<T> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      const fail = (): void => reject(signal.reason as Error);
      if (signal.aborted) return fail();
      signal.addEventListener("abort", fail);
      start((value) => {
        signal.removeEventListener("abort", fail);
        resolve(value);
      });
    });
  }

  #send(text: string): void {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(text);
  }

  #ping(): void {
    if (this.#socket.readyState !== WebSocket.OPEN || this.#socket.isPaused) return;
    if (this.#unanswered++ < MISSED_PINGS) this.#socket.ping();
    else this.close(new Error("it answers no pings"));
  }

  #silence(): Error {
    return new Error(`it was silent for ${this.options.silenceMs} ms`);
  }
}

function quote(said: unknown): string {
  return typeof said === "string" ? said.slice(0, QUOTED_LENGTH) : "no reason";
}
