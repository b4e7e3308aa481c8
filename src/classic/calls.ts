import { randomUUID } from "node:crypto";
import type { Source } from "../hooks/verifiers.js";
import { callHash, type CallSignature, type StreamPage } from "../protocol/calls.js";
import type { CallControlMessage, FunctionMessage, Reply } from "../protocol/messages.js";
import { accountKind, isSignature } from "../record/account.js";
import { Frame } from "../relay/frames.js";
import { callError, type Caller } from "../relay/functions.js";
import type { Relay } from "../relay/relay.js";
import type { Channel } from "../relay/session.js";
import { ValueStream } from "../relay/value-stream.js";
import { verifySignature } from "../signatures/verify.js";

interface Call extends Caller {
  id: string;
  streams: boolean;
  /** Its stream, while the caller has yet to ask for the next page. */
  waiting?: ValueStream | undefined;
}

/** The function calls of one connection: who signed them, their streams, and their end. */
export class Calls {
  readonly #open = new Set<Call>();
  #drawn: string | undefined;
  #lastSigned = 0;
  #ended = false;

  constructor(
    private readonly relay: Pick<Relay, "hooks" | "config">,
    private readonly channel: Pick<Channel, "send">,
    private readonly source: Source,
  ) {}

  /** Takes a call in the order of the messages, and returns what runs it. */
  admit(message: FunctionMessage): () => Promise<void> | void {
    const { source } = this;
    const { id, stream } = message;
    const call: Call = { id, source, control: new AbortController(), streams: stream === true };
    try {
      if (message.signed) call.account = this.#signer(message, message.signed);
      if (call.streams) this.#requireRoom();
    } catch (error) {
      return () => this.#fail(call, error);
    }
    this.#open.add(call);
    if (this.#ended) this.end();
    return () => this.#run(call, message);
  }

  control({ type, id }: CallControlMessage): void {
    const calls = [...this.#open].filter((call) => call.id === id);
    if (type === "functionCancel") return calls.forEach((call) => this.#abort(call, "cancelled"));
    if (type === "challenge") {
      return this.#reply({ type: "challengeAck", id, to: [], challenge: this.#challenge });
    }
    const call = calls.find(({ waiting }) => waiting);
    if (call?.waiting) void this.#sendPage(call, call.waiting);
    else this.#fail({ id }, callError("InvalidData", "no stream with this id waits to be read"));
  }

  end(): void {
    this.#ended = true;
    for (const call of this.#open) this.#abort(call, "left");
  }

  /** What a signed call must sign. No other connection has it, so the call is of no use there. */
  get #challenge(): string {
    return (this.#drawn ??= randomUUID());
  }

  #signer({ function: name, args }: FunctionMessage, { a, n, s }: CallSignature): string {
    const kind = typeof a === "string" && typeof s === "string" && accountKind(a);
    if (!kind || !isSignature(kind, s) || !Number.isSafeInteger(n)) {
      throw callError("InvalidData", "signed must have an address a, a count n and a signature s");
    }
    if (!verifySignature(a, callHash(this.#challenge, { a, n }, name, args), s)) {
      throw callError("InvalidSignature", "the signature is not for this call and connection");
    }
    if (n <= this.#lastSigned) throw callError("Replayed", `n must be over ${this.#lastSigned}`);
    this.#lastSigned = n;
    return a;
  }

  #requireRoom(): void {
    const { callsInFlight } = this.relay.config.limits;
    if ([...this.#open].filter(({ streams }) => streams).length < callsInFlight) return;
    throw callError("TooMany", `a connection may have at most ${callsInFlight} open streams`);
  }

  async #run(call: Call, { function: name, args }: FunctionMessage): Promise<void> {
    const { functions } = this.relay.hooks;
    const result = await functions[call.streams ? "stream" : "call"](name, args, call);
    // A stream may be quiet for long, and must not hold up its connection meanwhile.
    if (result instanceof ValueStream) void this.#sendPage(call, result);
    else this.#answer(call, result);
  }

  async #sendPage(call: Call, stream: ValueStream): Promise<void> {
    call.waiting = undefined;
    try {
      const { values, more } = await stream.next();
      if (more) call.waiting = stream;
      const page = JSON.parse(`[${values.join()}]`) as unknown;
      this.#answer(call, { code: "OK", return: page, ...(more && { more }) });
    } catch (error) {
      this.#fail(call, error);
    }
  }

  #abort(call: Call, how: string): void {
    call.control.abort(callError("Cancelled", `the caller has ${how}`));
    if (call.waiting) this.#open.delete(call);
  }

  #fail(call: Pick<Call, "id">, error: unknown): void {
    this.#answer(call, this.relay.hooks.functions.failure(error));
  }

  #answer(call: Pick<Call, "id">, page: StreamPage): void {
    if (!page.more) this.#open.delete(call as Call);
    this.#reply({ type: "functionReturn", id: call.id, to: [], ...page });
  }

  #reply(message: Reply): void {
    this.channel.send(Frame.of(message));
  }
}
