import type { RecordsMessage, Reply, Request } from "../protocol/messages.js";
import { MAX_DELAY_MS } from "../util/time.js";
import { closedError, ToolDbError } from "./errors.js";
import { MAX_REPLY_BYTES, type Link } from "./link.js";
import { freshId } from "./wire.js";

type Unaddressed<M> = M extends Request ? Omit<M, "id" | "to"> : never;

export interface Question<Type extends Reply["type"], T> {
  message: Unaddressed<Request>;
  expects: Type;
  /** Called at once with the reply, so that replies and pushes keep their order. */
  read(reply: Reply & { type: Type }): T | Promise<T>;
  /** Without it, only the connection's end ends the wait. A long reply that is arriving extends it. */
  timeoutMs?: number;
  /** Once sent, it fails with its connection, instead of going to the next. */
  once?: boolean;
  /** Whether to fail with `Disconnected` while the client is offline, instead of waiting. */
  givesUp?: () => boolean;
  /** An extension without which a node would not answer. */
  needs?: string;
  id?: string;
  /** Fails the request with its reason. */
  signal?: AbortSignal | undefined;
}

export type Patience = Pick<Question<"records", void>, "timeoutMs" | "once" | "givesUp">;

interface Waiting {
  text: string;
  sent: boolean;
  question: Pick<Question<Reply["type"], unknown>, "expects" | "once" | "givesUp" | "needs">;
  /** The messages so far of a reply that takes several, and their size. */
  pages: RecordsMessage[];
  bytes: number;
  answer(reply: Reply): void;
  fail(error: Error): void;
}

const MAX_WAITING = 10_000;

/** Whether a request failed for want of a node's answer. */
export function isUnanswered(error: unknown): boolean {
  return error instanceof ToolDbError && ["Timeout", "Disconnected"].includes(error.code);
}

/** Requests that wait for a reply, or for a connection to be sent on. */
export class Requests {
  readonly #waiting = new Map<string, Waiting>();
  #offline = false;
  #closed = false;

  constructor(private readonly link: Link) {}

  ask<Type extends Reply["type"], T>(question: Question<Type, T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw closedError();
      if (this.#waiting.size >= MAX_WAITING) {
        throw new ToolDbError("TooMany", `${MAX_WAITING} requests already wait for a node`);
      }
      const { message, timeoutMs, signal, id = freshId() } = question;
      signal?.throwIfAborted();
      const abort = (): void => waiting.fail(signal?.reason as Error);
      let timer: ReturnType<typeof setTimeout> | undefined;
      const end = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
        this.#waiting.delete(id);
      };
      const waiting: Waiting = {
        text: JSON.stringify({ ...message, id, to: [] }),
        sent: false,
        question,
        pages: [],
        bytes: 0,
        answer(reply) {
          end();
          resolve(new Promise<T>((done) => done(question.read(reply as Reply & { type: Type }))));
        },
        fail(error) {
          end();
          reject(error);
        },
      };
      if (timeoutMs !== undefined) {
        const expire = (): void => {
          const left = this.link.movedAt + timeoutMs - performance.now();
          if (left > 0) timer = setTimeout(expire, Math.min(left, MAX_DELAY_MS));
          else waiting.fail(this.#timeout(timeoutMs));
        };
        timer = setTimeout(expire, Math.min(timeoutMs, MAX_DELAY_MS));
      }
      signal?.addEventListener("abort", abort);
      this.#waiting.set(id, waiting);
      this.#send(waiting);
    });
  }

  receive(message: Reply, size: number): void {
    if (message.type === "error") {
      this.#waiting.get(message.re ?? "")?.fail(new ToolDbError(message.result, message.message));
    } else {
      const waiting = this.#waiting.get(message.id);
      if (waiting?.question.expects !== message.type) return;
      if (message.type === "records") this.#page(waiting, message, size);
      else waiting.answer(message);
    }
  }

  /** No node is to be had for now. */
  offline(): void {
    this.#offline = true;
    for (const waiting of this.#waiting.values()) if (!waiting.sent) this.#send(waiting);
  }

  connected(): void {
    this.#offline = false;
    for (const waiting of this.#waiting.values()) if (!waiting.sent) this.#send(waiting);
  }

  disconnected(cause: string): void {
    for (const waiting of this.#waiting.values()) {
      if (waiting.sent && waiting.question.once) {
        waiting.fail(new ToolDbError("Disconnected", `no answer came before this: ${cause}`));
      }
      Object.assign(waiting, { sent: false, pages: [], bytes: 0 });
    }
  }

  close(): void {
    this.#closed = true;
    for (const waiting of this.#waiting.values()) waiting.fail(closedError());
  }

  #page(waiting: Waiting, page: RecordsMessage, size: number): void {
    const { pages } = waiting;
    pages.push(page);
    if (!page.more) {
      const records = pages.flatMap((each) => each.records ?? []);
      const vouched = pages.flatMap((each) => each.vouched ?? []);
      return waiting.answer({ ...page, records, vouched });
    }
    this.link.movedAt = performance.now();
    if ((waiting.bytes += size) <= MAX_REPLY_BYTES) return;
    waiting.fail(new ToolDbError("TooLarge", `the reply is over ${MAX_REPLY_BYTES} bytes`));
  }

  #send(waiting: Waiting): void {
    if (this.#offline && waiting.question.givesUp?.()) {
      return waiting.fail(new ToolDbError("Disconnected", this.link.cause));
    }
    const { pong, address } = this.link;
    const { needs } = waiting.question;
    if (pong === undefined) return;
    if (needs && !pong.extensions.includes(needs)) {
      const reason = `the node at ${address} is too old for ${needs}; update it`;
      return waiting.fail(new ToolDbError("Unsupported", reason));
    }
    waiting.sent = true;
    if (this.link.send(waiting.text)) return;
    waiting.fail(new ToolDbError("TooLarge", "the request is more than the node reads"));
  }

  #timeout(ms: number): ToolDbError {
    const { pong, address, cause } = this.link;
    const state = pong ? `${address} is connected` : cause;
    return new ToolDbError("Timeout", `no answer within ${ms} ms (${state})`);
  }
}
