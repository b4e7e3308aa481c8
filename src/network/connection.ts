import type { CloseReason } from "../protocol/messages.js";
import { freshId, type Frame } from "../relay/frames.js";
import { errorFrame, Session, type Channel } from "../relay/session.js";
import { TokenBucket } from "../util/token-bucket.js";
import type { Connections } from "./connections.js";
import { Outbox, type OutboxOwner } from "./outbox.js";

/** What a transport gives to carry a connection. None of it may throw. */
export interface Link {
  readonly transport: "websocket" | "libp2p";
  encode(frame: Frame): Buffer;
  /** False means: no more until the connection's `drained` is called. */
  write(chunks: Buffer[]): boolean;
  pause(): void;
  resume(): void;
  /** Ends the link once what was written has left, or after a grace period. */
  close(reason: CloseReason, message: string): void;
}

/** How long one connection may use the event loop before the others get their turn. */
const TURN_MS = 2;

/**
 * One client, on any transport. It feeds the session as fast as the session, the client's own
 * reading and the message rate allow, and otherwise stops reading.
 */
export class Connection implements Channel, OutboxOwner {
  readonly #session: Session;
  readonly #outbox: Outbox;
  readonly #rate: TokenBucket;
  #inbox: string[] = [];
  #handshake: NodeJS.Timeout | undefined;
  /** Whether a later call of `#pump` is already arranged. */
  #waiting = false;
  #paused = false;
  #usedMs = 0;
  #state: "open" | "draining" | "closed" = "open";

  constructor(
    private readonly all: Connections,
    readonly link: Link,
    readonly address: string,
  ) {
    const { messagesPerSecond, handshakeMs } = all.relay.config.limits;
    this.#session = new Session(all.relay, this, { kind: "client", id: freshId(), address });
    this.#outbox = new Outbox(all.outboxes, this);
    this.#rate = new TokenBucket(messagesPerSecond, 1000, performance.now());
    this.#handshake = setTimeout(() => {
      this.close("HandshakeTimeout", `send a ping within ${handshakeMs} ms`);
    }, handshakeMs);
  }

  /** Whether this side has stopped reading for reasons of its own, so that silence means nothing. */
  get holding(): boolean {
    return this.#paused && !this.#outbox.blocked;
  }

  /** Whether every message that was read has been answered. */
  get idle(): boolean {
    return this.#inbox.length === 0 && this.#session.inFlight.idle;
  }

  /** Whether the client has yet to read what it was sent. */
  get blocked(): boolean {
    return this.#outbox.blocked;
  }

  get closed(): boolean {
    return this.#state === "closed";
  }

  receive(text: string): void {
    if (this.#state !== "open") return;
    this.#inbox.push(text);
    this.#pump();
  }

  send(frame: Frame): void {
    if (this.#state !== "closed") this.#outbox.push(this.link.encode(frame));
  }

  write(chunks: Buffer[]): boolean {
    return this.link.write(chunks);
  }

  drained(): void {
    this.#outbox.drained();
    this.progress();
  }

  progress(): void {
    if (this.#inbox.length > 0 || this.#paused) this.#pumpLater(0);
    else if (this.#state !== "open") this.all.settled(this);
  }

  overflow(): void {
    this.close("TooSlow", "the client does not read what it is sent");
  }

  fail(error: unknown): void {
    this.all.logFault({ err: error, address: this.address }, "a connection met a fault");
    this.close("InternalError", "the node met a fault; see its log");
  }

  /** Takes no more messages, and goes on answering those it has. */
  drain(): void {
    if (this.#state === "open") this.#state = "draining";
  }

  close(reason: CloseReason, message: string): void {
    if (this.#state === "closed") return;
    this.#inbox = [];
    const unsent = this.#outbox.take();
    this.ended();
    if (reason !== "ShuttingDown") {
      this.all.logClose({ reason, address: this.address }, "closed a connection");
    }
    this.link.write([...unsent, this.link.encode(errorFrame(reason, message))]);
    this.link.close(reason, message);
  }

  /** The link is gone. What the client sent before is still handled: stock clients never resend. */
  ended(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    clearTimeout(this.#handshake);
    this.#outbox.take();
    this.#outbox.blocked = false;
    this.#session.end();
    this.#pumpLater(0);
  }

  #pump(): void {
    const { inFlight } = this.#session;
    while (!this.#waiting && !inFlight.full && !this.#outbox.blocked) {
      const text = this.#inbox.shift();
      if (text === undefined) break;
      const started = performance.now();
      this.#handle(text);
      const waitMs = this.#rate.take(started);
      this.#usedMs += performance.now() - started;
      if (waitMs > 0 || this.#usedMs > TURN_MS) this.#pumpLater(waitMs);
    }

    if (this.#state === "closed") {
      // Late messages may have subscribed again.
      this.#session.end();
    } else if (this.#paused !== this.#inbox.length > 0) {
      this.#paused = !this.#paused;
      if (this.#paused) this.link.pause();
      else this.link.resume();
    }
    if (this.#state !== "open") this.all.settled(this);
  }

  #pumpLater(ms: number): void {
    if (this.#waiting) return;
    this.#waiting = true;
    const resume = (): void => {
      this.#waiting = false;
      this.#usedMs = 0;
      this.#pump();
    };
    if (ms > 0) setTimeout(resume, ms);
    else setImmediate(resume);
  }

  #handle(text: string): void {
    try {
      if (this.#session.handle(text) && this.#handshake) {
        clearTimeout(this.#handshake);
        this.#handshake = undefined;
      }
    } catch (error) {
      this.fail(error);
    }
  }
}
