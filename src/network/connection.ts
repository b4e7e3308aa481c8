import { messageBytes, type Limits } from "../config/limits.js";
import type { LogLine } from "../log.js";
import type { Source } from "../hooks/verifiers.js";
import type { CloseReason } from "../protocol/messages.js";
import { freshId, type Frame } from "../relay/frames.js";
import type { Channel, Protocol, Session } from "../relay/session.js";
import { Turn } from "../relay/turns.js";
import { TokenBucket } from "../util/token-bucket.js";
import type { Budget, Share } from "./budget.js";
import { Inbox, type Message } from "./inbox.js";
import { Outbox, type Outboxes, type OutboxOwner } from "./outbox.js";

/** What a transport gives to carry a connection. None of it may throw. */
export interface Link {
  readonly transport: "websocket" | "libp2p" | "webrtc";
  /** The largest message that it can send, if there is one. */
  readonly messageBytes?: number;
  encode(frame: Frame): Message;
  /** False means: no more until the connection's `drained` is called. */
  write(chunks: Message[]): boolean;
  /** Holds the client back. What it has sent already may still arrive. */
  pause(): void;
  resume(): void;
  /** Ends the link once what was written has left, or after a grace period. */
  close(reason: CloseReason, message: string): void;
  /** Ends the link at once, and frees what it holds. */
  cut(): void;
}

/** What all connections share. */
export interface ConnectionComponents {
  readonly relay: { config: { limits: Limits } };
  readonly protocol: Protocol;
  readonly outboxes: Outboxes;
  readonly unread: Budget;
  readonly logClose: LogLine;
  readonly logFault: LogLine;
  /** A connection that takes no more messages has answered its last. */
  settled(connection: Connection): void;
}

/** What one client asks of the node. */
export interface ClientLoad {
  address: string;
  transport: Link["transport"];
  since: number;
  messages: number;
  subscriptions: number;
  unsentBytes: number;
}

/** How soon a connection looks again when it waits for the others' requests to finish. */
const CROWDED_MS = 10;
const HEAD_BYTES = 8192;

export const TOO_MUCH_UNREAD = "the node holds too many unfinished messages; send this one again";

/**
 * One client, on any transport. It feeds the session as fast as the session, the client's own
 * reading and the message rate allow, and otherwise stops reading.
 */
export class Connection implements Channel, OutboxOwner {
  readonly source: Source;
  readonly #session: Session;
  readonly #inbox = new Inbox();
  readonly #unread: Share;
  readonly #outbox: Outbox;
  readonly #rate: TokenBucket;
  /** Reads that had to wait for a put. They go before any new message. */
  readonly #deferred: (() => void)[] = [];
  #handshake: NodeJS.Timeout | undefined;
  readonly #turn = new Turn(() => this.#pump());
  #paused = false;
  readonly #since = Date.now();
  #messages = 0;
  #state: "open" | "draining" | "closed" = "open";

  constructor(
    private readonly all: ConnectionComponents,
    readonly link: Link,
    readonly address: string,
  ) {
    const { messagesPerSecond, handshakeMs } = all.relay.config.limits;
    this.source = { kind: "client", id: freshId(), address };
    this.#session = all.protocol.open(this, this.source);
    this.#unread = all.unread.join(() => this.close("TooSlow", TOO_MUCH_UNREAD));
    this.#outbox = new Outbox(all.outboxes, this);
    this.#rate = new TokenBucket(messagesPerSecond, 1000, performance.now());
    if (all.protocol.quiet) return;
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
    return this.#inbox.empty && this.#session.inFlight.idle;
  }

  /** Whether the client has yet to read what it was sent. */
  get blocked(): boolean {
    return this.#outbox.blocked;
  }

  /** What has been received, and waits its turn. */
  get unreadBytes(): number {
    return this.#inbox.bytes;
  }

  get messageBytes(): number {
    return this.link.messageBytes ?? Infinity;
  }

  get closed(): boolean {
    return this.#state === "closed";
  }

  get load(): ClientLoad {
    return {
      address: this.address,
      transport: this.link.transport,
      since: this.#since,
      messages: this.#messages,
      subscriptions: this.#session.subscriptions,
      unsentBytes: this.#outbox.bytes,
    };
  }

  receive(message: Message): void {
    if (this.#state !== "open") return;
    this.#messages++;
    const maxBytes = messageBytes(this.all.relay.config.limits);
    if (message.length > maxBytes) return this.#refuseOversized(message, maxBytes);
    this.#inbox.push(message);
    this.#pump();
  }

  defer(read: () => void): void {
    this.#deferred.push(read);
    this.#turn.end();
  }

  send(frame: Frame): void {
    if (this.#state === "closed") return;
    const { text } = frame;
    const room = this.messageBytes;
    if (text.length * 3 <= room || Buffer.byteLength(text) <= room) {
      return this.#outbox.push(this.link.encode(frame));
    }
    const problem = `this link carries at most ${room} bytes a message; use a WebSocket`;
    const notice = this.#session.withhold?.(text.slice(0, HEAD_BYTES), problem);
    if (notice) this.#outbox.push(this.link.encode(notice));
  }

  write(chunks: Message[]): boolean {
    return this.link.write(chunks);
  }

  drained(): void {
    this.#outbox.drained();
    this.progress();
  }

  progress(): void {
    if (this.#paused || !this.#inbox.empty || this.#deferred.length > 0) this.#turn.end();
    else if (this.#state !== "open") this.#settle();
  }

  overflow(cut: boolean): void {
    this.close("TooSlow", "the client does not read what it is sent");
    if (cut) this.link.cut();
  }

  fail(error: unknown): void {
    this.all.logFault({ err: error, address: this.address }, "a connection met a fault");
    this.close("InternalError", "the node met a fault; see its log");
  }

  /** Takes no more messages, and closes once it has answered those it has. */
  drain(): void {
    if (this.#state === "open") this.#state = "draining";
    this.#settle();
  }

  close(reason: CloseReason, message: string): void {
    this.#inbox.clear();
    this.all.unread.leave(this.#unread);
    if (this.#state === "closed") return;
    const unsent = this.#outbox.take();
    this.ended();
    if (reason !== "ShuttingDown") {
      this.all.logClose({ reason, address: this.address }, "closed a connection");
    }
    this.link.write([...unsent, this.link.encode(this.#session.farewell(reason, message))]);
    this.link.close(reason, message);
  }

  /** The link is gone. What the client sent before is still handled: stock clients never resend. */
  ended(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    clearTimeout(this.#handshake);
    this.#outbox.take();
    this.#session.end();
    this.#turn.end();
  }

  #settle(): void {
    if (this.idle) this.all.settled(this);
  }

  #pump(): void {
    while (!this.#turn.over && !this.#outbox.blocked) {
      const next = this.#deferred.shift() ?? this.#nextMessage();
      if (next === undefined) break;
      this.#turn.time(next);
    }
    this.all.unread.set(this.#unread, this.#inbox.bytes);

    if (this.#state === "closed") {
      // Late messages may have subscribed again.
      this.#session.end();
    } else if (this.#paused === this.#inbox.empty) {
      this.#paused = !this.#paused;
      if (this.#paused) this.link.pause();
      else this.link.resume();
    }
    if (this.#state !== "open") this.#settle();
  }

  /** The handling of the next message, if there is one and room for it. */
  #nextMessage(): (() => void) | undefined {
    const { inFlight } = this.#session;
    const message = this.#inbox.peek();
    if (message === undefined) return undefined;
    if (!inFlight.admits(message.length)) {
      // With nothing of its own in flight, no `progress` will come.
      if (inFlight.idle) this.#turn.end(CROWDED_MS);
      return undefined;
    }
    this.#inbox.shift();
    const waitMs = this.#rate.take(performance.now());
    if (waitMs > 0) this.#turn.end(waitMs);
    return () => this.#handle(message);
  }

  #handle(message: Message): void {
    try {
      if (this.#session.handle(message.toString()) && this.#handshake) {
        clearTimeout(this.#handshake);
        this.#handshake = undefined;
      }
    } catch (error) {
      this.fail(error);
    }
  }

  /** Only its start is read: parsing it all would cost what the limit is there to prevent. */
  #refuseOversized(message: Message, maxBytes: number): void {
    const problem = `a message may have at most ${maxBytes} bytes`;
    const start = message.slice(0, HEAD_BYTES).toString();
    if (!this.#session.refuseOversized?.(start, problem)) this.close("TooLarge", problem);
  }
}
