import type { PartMessage, PongMessage, Reply } from "../protocol/messages.js";
import { messageOf } from "../util/errors.js";
import { isObject, parseJson } from "../util/json.js";
import { utf8Length } from "../util/native.js";
import { backoff } from "../util/time.js";
import type { Dial, Wire } from "./wire.js";

export interface LinkOptions {
  /** How long a node has to open a connection and answer the first ping. */
  connectMs: number;
  /** A connection is pinged after this much silence, and given up after twice as much again. */
  heartbeatMs: number;
  /** The longest pause between two rounds over the nodes. */
  maxRetryMs: number;
}

export const LINK_DEFAULTS: LinkOptions = {
  connectMs: 10_000,
  heartbeatMs: 15_000,
  maxRetryMs: 15_000,
};

export interface LinkOwner {
  /** The text of a ping. */
  ping(): string | Promise<string>;
  /** Why the node that sent this pong will not do, if it will not. */
  objection?(pong: PongMessage): string | undefined;
  up(pong: PongMessage): void;
  message(message: Reply, size: number): void;
  /** A connection that was up is gone. */
  down(cause: string): void;
  /** Every node has failed in turn. */
  unreachable?(cause: string): void;
}

const FIRST_RETRY_MS = 250;
/** A connection that ends sooner than this counts as a failed attempt. */
const STABLE_MS = 5000;
const SILENT_BEATS = 3;
/** Buffers on the way hide how an upload gets on, so it is given the time that it takes at this rate. */
const SLOWEST_BYTES_PER_MS = 4;
/** What `ws` allows a message too. A node's replies stay far below it. */
export const MAX_REPLY_BYTES = 100 * 1024 * 1024;

/** Keeps one connection to one of several nodes, for as long as it is not closed. */
export class Link {
  /** What the connected node said about itself. Undefined while there is no connection. */
  pong: PongMessage | undefined;
  /** Whether every node has failed since the last connection. */
  unreachable = false;
  /** Why the last connection, or attempt at one, ended. */
  cause = "no node has answered yet";
  /** When a piece of a long reply last came. */
  movedAt = -Infinity;
  #wire: Wire | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #index = 0;
  #failures = 0;
  #upAt = 0;
  #silentBeats = 0;
  /** The longest message that may still be on its way, and the longest since the last ping. */
  #upload = { longest: 0, sincePing: 0, pings: 0 };
  #parts = "";
  #closed = false;

  constructor(
    private readonly dial: Dial,
    private readonly addresses: readonly string[],
    private readonly owner: LinkOwner,
    private readonly options: LinkOptions,
  ) {}

  get address(): string {
    return this.addresses[this.#index] ?? "";
  }

  start(): void {
    if (this.#closed) return;
    globalThis.addEventListener?.("online", this.#retryNow);
    this.#connect();
  }

  /** False if the message is more than the node reads: it would close the connection. */
  send(text: string): boolean {
    const limit = this.pong?.messageBytes ?? Infinity;
    if (text.length * 3 > limit && utf8Length(text) > limit) return false;
    if (this.pong === undefined) return true;
    const upload = this.#upload;
    upload.sincePing = Math.max(upload.sincePing, utf8Length(text));
    upload.longest = Math.max(upload.longest, upload.sincePing);
    this.#wire?.send(text);
    return true;
  }

  /** Does nothing while an earlier ping is unanswered. */
  ping(): void {
    if (this.pong && this.#wire && this.#upload.pings === 0) void this.#ping(this.#wire);
  }

  /** Gives up the present connection, and goes on to the next node. */
  drop(cause: string): void {
    const wasUp = this.pong !== undefined;
    this.#hangUp();
    this.cause = `${this.address}: ${cause}`;
    const { length } = this.addresses;
    this.#index = (this.#index + 1) % length;
    this.#failures = wasUp && performance.now() - this.#upAt > STABLE_MS ? 0 : this.#failures + 1;
    // Even the first pause has jitter, so that a node's clients do not all return at once.
    const round = this.#failures % length === 0 ? this.#failures / length : 0;
    this.#after(backoff(round, FIRST_RETRY_MS, this.options.maxRetryMs), () => this.#connect());

    if (wasUp) return this.owner.down(this.cause);
    if (this.unreachable || this.#failures < length) return;
    this.unreachable = true;
    this.owner.unreachable?.(this.cause);
  }

  close(): void {
    this.#closed = true;
    globalThis.removeEventListener?.("online", this.#retryNow);
    this.#hangUp();
  }

  readonly #retryNow = (): void => {
    if (this.pong) return this.ping();
    // An attempt that began without a network may hang on until its time is up.
    this.#hangUp();
    this.#failures = 0;
    this.#connect();
  };

  #connect(): void {
    const { connectMs } = this.options;
    this.#after(connectMs, () => this.drop(`no answer within ${connectMs} ms`));
    try {
      const wire: Wire = this.dial(this.address, {
        opened: () => void this.#ping(wire),
        message: (text) => wire === this.#wire && this.#receive(wire, text),
        closed: (cause) => wire === this.#wire && this.drop(cause),
      });
      this.#wire = wire;
    } catch (error) {
      // A browser throws at once for ws:// on an https page.
      this.drop(messageOf(error));
    }
  }

  async #ping(wire: Wire): Promise<void> {
    try {
      const text = await this.owner.ping();
      if (wire !== this.#wire) return;
      this.#upload.pings++;
      this.#upload.sincePing = 0;
      wire.send(text);
    } catch (error) {
      if (wire === this.#wire) this.drop(messageOf(error));
    }
  }

  #receive(wire: Wire, text: string): void {
    this.#silentBeats = 0;
    const parsed = parseJson(text);
    if (!isObject(parsed) || typeof parsed.id !== "string") return;
    const message = parsed as unknown as Reply;
    if (message.type === "part") return this.#part(wire, message);
    if (message.type === "pong" && --this.#upload.pings === 0) {
      this.#upload.longest = this.#upload.sincePing;
    }
    if (this.pong) return this.owner.message(message, text.length);
    if (message.type === "error") return this.drop(messageOf(message.message));
    if (message.type !== "pong") return;

    const objection = this.owner.objection?.(message);
    if (objection !== undefined) return this.drop(objection);
    this.pong = message;
    this.unreachable = false;
    this.#upAt = performance.now();
    this.#beat(wire, 0);
    this.owner.up(message);
  }

  #part(wire: Wire, { text, more }: PartMessage): void {
    const whole = this.#parts + text;
    if (whole.length > MAX_REPLY_BYTES) return this.drop("the node's message has no end");
    this.movedAt = performance.now();
    this.#parts = more ? whole : "";
    if (!more) this.#receive(wire, whole);
  }

  /** Counts beats, not time, so that a tab that slept does not blame the node. */
  #beat(wire: Wire, unsentBefore: number): void {
    const { heartbeatMs } = this.options;
    this.#after(heartbeatMs, () => {
      const unsent = wire.unsent();
      // A ping cannot overtake a large record on a slow line.
      if (unsent < unsentBefore) this.#silentBeats = 0;
      const grace = Math.floor(this.#upload.longest / SLOWEST_BYTES_PER_MS / heartbeatMs) || 0;
      if (++this.#silentBeats > SILENT_BEATS + grace) return this.drop("the node has gone silent");
      if (this.#silentBeats > 1 || grace > 0) void this.#ping(wire);
      this.#beat(wire, unsent);
    });
  }

  #after(ms: number, action: () => void): void {
    clearTimeout(this.#timer);
    if (!this.#closed) this.#timer = setTimeout(action, ms);
  }

  #hangUp(): void {
    const wire = this.#wire;
    this.#wire = this.pong = undefined;
    this.#upload = { longest: 0, sincePing: 0, pings: 0 };
    this.#parts = "";
    clearTimeout(this.#timer);
    wire?.close();
  }
}
