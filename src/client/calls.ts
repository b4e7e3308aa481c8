// Calls of a plugin's functions: plain, signed or streamed.
import {
  callHash,
  decodeValue,
  encodeValue,
  type FunctionReturn,
  type StreamPage,
} from "../protocol/calls.js";
import type { PongMessage } from "../protocol/messages.js";
import type { Signer } from "../record/sign.js";
import { messageOf } from "../util/errors.js";
import { parseJson } from "../util/json.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { ToolDbError } from "./errors.js";
import type { Link } from "./link.js";
import type { Question, Requests } from "./requests.js";
import { freshId } from "./wire.js";

export interface CallOptions {
  /** Signs the call, so that the function knows the account. */
  signed?: boolean;
  /** Cancels the call, here and on the node. */
  signal?: AbortSignal;
  /** The longest wait for the answer, or for each value of a stream. A stream has none by default. */
  timeoutMs?: number;
}

export interface CallsComponents {
  link: Pick<Link, "pong" | "send">;
  requests: Pick<Requests, "ask">;
}

type Message = Question<"functionReturn", unknown>["message"];
type Wait = CallOptions & { id: string };

export class Calls {
  readonly #challenges = new WeakMap<PongMessage, string>();
  /** A node takes signed calls in the order of their counts alone. */
  readonly #signing = new KeyedQueue();
  #signed = 0;

  constructor(
    private readonly components: CallsComponents,
    private readonly signer: () => Signer,
  ) {}

  async call<R>(name: string, args: unknown, options: CallOptions): Promise<FunctionReturn<R>> {
    const id = freshId();
    try {
      return (await this.#start(name, args, { ...options, id })) as FunctionReturn<R>;
    } catch (error) {
      this.#cancel(id);
      return { code: "ERR", return: messageOf(error) as R };
    }
  }

  async *stream<T>(name: string, args: unknown, options: CallOptions): AsyncGenerator<T, void> {
    const wait = { ...options, id: freshId() };
    // The node hears of it even if the loop is busy with a value.
    const cancel = (): void => this.#cancel(wait.id);
    options.signal?.addEventListener("abort", cancel);
    try {
      let page = await this.#start(name, args, wait, true);
      for (const { pong } = this.components.link; page.code === "OK";) {
        for (const value of page.return as T[]) {
          options.signal?.throwIfAborted();
          yield value;
        }
        if (!page.more) return;
        if (this.components.link.pong !== pong) {
          throw new ToolDbError("Disconnected", "the stream ended with its connection");
        }
        page = await this.#ask({ type: "functionNext" }, wait);
      }
      throw Object.assign(new Error(page.return as string), { code: page.code }, page.error);
    } finally {
      options.signal?.removeEventListener("abort", cancel);
      cancel();
    }
  }

  async #start(name: string, value: unknown, wait: Wait, stream?: true): Promise<StreamPage> {
    const args = parseJson(encodeValue(value) ?? "");
    const message = { type: "function", function: name, args, stream } as const;
    if (!wait.signed) return this.#ask(message, wait);

    const { link, requests } = this.components;
    const signer = this.signer();
    const challenge =
      (link.pong && this.#challenges.get(link.pong)) ??
      (await requests.ask({
        ...wait,
        message: { type: "challenge" },
        expects: "challengeAck",
        read: ({ challenge }) => (
          link.pong && this.#challenges.set(link.pong, challenge),
          challenge
        ),
      }));
    const [answer] = await this.#signing.run("", async () => {
      const author = { a: signer.address, n: ++this.#signed };
      const s = await signer.sign(callHash(challenge, author, name, args));
      if (!link.pong || this.#challenges.get(link.pong) !== challenge) {
        throw new ToolDbError("Disconnected", "the connection ended before the call was sent");
      }
      return [this.#ask({ ...message, signed: { ...author, s } }, wait)] as const;
    });
    return answer;
  }

  #ask(message: Message, wait: Wait): Promise<StreamPage> {
    return this.components.requests.ask({
      ...wait,
      message,
      expects: "functionReturn",
      once: true,
      read: ({ code, return: value, error, more }) =>
        decodeValue({
          code,
          return: value,
          ...(error && { error }),
          ...(more && { more }),
        }) as StreamPage,
    });
  }

  #cancel(id: string): void {
    const { link } = this.components;
    if (link.pong) link.send(JSON.stringify({ type: "functionCancel", id, to: [] }));
  }
}
