import type { Limits } from "../config/limits.js";
import type { ServerFunction } from "../hooks/server-function.js";
import type { Source } from "../hooks/verifiers.js";
import { decodeValue, encodeValue, type FunctionReturn } from "../protocol/calls.js";
import { messageOf } from "../util/errors.js";
import { nestsDeeper } from "../util/json.js";
import { within } from "../util/time.js";
import { isStreamable, ValueStream, type ReadAhead } from "./value-stream.js";

export interface Caller {
  source: Source;
  /** Whoever aborts it, the function hears of it. */
  control: AbortController;
  account?: string | undefined;
}

const MAX_ERROR_LENGTH = 1000;

/** The functions of one generation of plugins. No call rejects, and each gives plain JSON. */
export class Functions {
  readonly #functions = new Map<string, ServerFunction>();
  readonly #readAhead: ReadAhead;
  readonly #streams = new Set<AbortController>();

  constructor(private readonly limits: Limits) {
    this.#readAhead = { spareBytes: limits.totalInFlightBytes };
  }

  add<R, A>(name: string, fn: ServerFunction<R, A>): void {
    this.#functions.set(name, fn as ServerFunction);
  }

  remove(name: string): void {
    this.#functions.delete(name);
  }

  /** A generator's values come as one list. */
  call(name: string, args: unknown, caller: Caller): Promise<FunctionReturn> {
    return this.#run(name, args, caller, async (result) => {
      if (result === undefined) return { code: "OK", return: undefined };
      const json = isStreamable(result)
        ? await this.#open(result, caller).all(this.limits.replyBytes)
        : this.#encode(result);
      return { code: "OK", return: JSON.parse(json) as unknown };
    });
  }

  /** A result that is no generator is a stream of that one value. */
  stream(name: string, args: unknown, caller: Caller): Promise<ValueStream | FunctionReturn> {
    return this.#run(name, args, caller, (result) => {
      if (isStreamable(result)) return this.#open(result, caller);
      return this.#open((result === undefined ? [] : [result]).values(), caller);
    });
  }

  /** Ends the streams, which would otherwise outlive their plugins. */
  close(): void {
    for (const control of this.#streams) control.abort(callError("Unloaded", "the plugin is gone"));
  }

  /** What a caller is told of an error. */
  failure(thrown: unknown): FunctionReturn {
    const failure: FunctionReturn = {
      code: "ERR",
      return: textOf(thrown).slice(0, MAX_ERROR_LENGTH),
    };
    try {
      const { code, data } = thrown as { code?: unknown; data?: unknown };
      if (typeof code === "number") failure.error = { code };
      if (typeof code === "string") failure.error = { code: code.slice(0, MAX_ERROR_LENGTH) };
      if (data !== undefined)
        failure.error = { ...failure.error, data: JSON.parse(this.#encode(data)) };
    } catch {
      // The error still reaches the caller, without what cannot be sent.
    }
    return failure;
  }

  async #run<T>(
    name: string,
    args: unknown,
    { source, control, account }: Caller,
    take: (result: unknown) => T | Promise<T>,
  ): Promise<T | FunctionReturn> {
    const fn = this.#functions.get(name);
    if (fn === undefined) return { code: "NOT_FOUND", return: "Function not found" };
    const { nesting, functionMs } = this.limits;
    let finished = false;
    const run = async (): Promise<T> => {
      try {
        if (nestsDeeper(args, nesting))
          throw new Error(`args may nest at most ${nesting} levels deep`);
        const context = { source: { ...source }, signal: control.signal, account };
        return await take(await fn(decodeValue(args), context));
      } finally {
        finished = true;
      }
    };
    try {
      // Even when its caller has gone: as long as a function runs, it counts against the limits.
      return await within(functionMs, "the function", run());
    } catch (error) {
      if (!finished) control.abort(error);
      return this.failure(error);
    }
  }

  #open(values: AsyncIterable<unknown> | Iterable<unknown>, { control }: Caller): ValueStream {
    const encode = (value: unknown): string => this.#encode(value ?? null);
    const stream = new ValueStream(values, { control, encode, readAhead: this.#readAhead });
    this.#streams.add(control);
    void stream.closed.then(() => this.#streams.delete(control));
    return stream;
  }

  #encode(value: unknown): string {
    const { replyBytes } = this.limits;
    const json = encodeValue(value);
    if (json === undefined) throw new Error("the result is not JSON");
    if (Buffer.byteLength(json) > replyBytes)
      throw new Error(`the result is over ${replyBytes} bytes`);
    return json;
  }
}

/** A failure of the node's own making, with a code for the caller. */
export function callError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** As on a stock server, the text of an Error starts with its name. */
function textOf(thrown: unknown): string {
  try {
    return String(thrown);
  } catch {
    return messageOf(thrown);
  }
}
