import type { Reply, Request } from "../protocol/messages.js";
import { MAX_DELAY_MS } from "../util/time.js";
import { closedError, ToolDbError } from "./errors.js";
import type { Link } from "./link.js";
import { freshId } from "./wire.js";

type Unaddressed<M> = M extends Request ? Omit<M, "id" | "to"> : never;

export interface Question<Type extends Reply["type"], T> {
  message: Unaddressed<Request>;
  expects: Type;
  /** Called at once with the reply, so that replies and pushes keep their order. */
  read(reply: Reply & { type: Type }): T | Promise<T>;
  /** Without it, only the end of the connection ends the wait. */
  timeoutMs?: number;
  /** Once sent, it fails with its connection, instead of going to the next. */
  once?: boolean;
}

interface Waiting {
  text: string;
  sent: boolean;
  question: Pick<Question<Reply["type"], unknown>, "expects" | "once">;
  answer(reply: Reply): void;
  fail(error: Error): void;
}

const MAX_WAITING = 10_000;

/** Requests that wait for a reply, or for a connection to be sent on. */
export class Requests {
  readonly #waiting = new Map<string, Waiting>();
  #closed = false;

  constructor(private readonly link: Link) {}

  ask<Type extends Reply["type"], T>(question: Question<Type, T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw closedError();
      if (this.#waiting.size >= MAX_WAITING) {
        throw new ToolDbError("TooMany", `${MAX_WAITING} requests already wait for a node`);
      }
      const id = freshId();
      const { message, timeoutMs } = question;
      let timer: ReturnType<typeof setTimeout> | undefined;
      const end = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(id);
      };
      const waiting: Waiting = {
        text: JSON.stringify({ ...message, id, to: [] }),
        sent: false,
        question,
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
        const expire = (): void => waiting.fail(this.#timeout(timeoutMs));
        timer = setTimeout(expire, Math.min(timeoutMs, MAX_DELAY_MS));
      }
      this.#waiting.set(id, waiting);
      this.#send(waiting);
    });
  }

  receive(message: Reply): void {
    if (message.type === "error") {
      this.#waiting.get(message.re ?? "")?.fail(new ToolDbError(message.result, message.message));
    } else {
      const waiting = this.#waiting.get(message.id);
      if (waiting?.question.expects === message.type) waiting.answer(message);
    }
  }

  connected(): void {
    for (const waiting of this.#waiting.values()) if (!waiting.sent) this.#send(waiting);
  }

  disconnected(cause: string): void {
    for (const waiting of this.#waiting.values()) {
      if (waiting.sent && waiting.question.once) {
        waiting.fail(new ToolDbError("Disconnected", `no answer came before this: ${cause}`));
      }
      waiting.sent = false;
    }
  }

  close(): void {
    this.#closed = true;
    for (const waiting of this.#waiting.values()) waiting.fail(closedError());
  }

  #send(waiting: Waiting): void {
    if (this.link.pong === undefined) return;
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
