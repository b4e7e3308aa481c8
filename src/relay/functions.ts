import type { Limits } from "../config/limits.js";
import type { Source } from "../hooks/verifiers.js";
import type { FunctionReturn } from "../protocol/messages.js";
import { messageOf } from "../util/errors.js";
import { nestsDeeper, parseJson } from "../util/json.js";
import { within } from "../util/time.js";

/** Answers a client's `doFunction`. What it returns must be JSON; what it throws becomes `ERR`. */
export type ServerFunction<R = unknown, A = unknown> = (
  args: A,
  context: { source: Source },
) => R | Promise<R>;

const MAX_ERROR_LENGTH = 1000;

export class Functions {
  readonly #functions = new Map<string, ServerFunction>();

  constructor(private readonly limits: Limits) {}

  add<R, A>(name: string, fn: ServerFunction<R, A>): void {
    this.#functions.set(name, fn as ServerFunction);
  }

  /** Never rejects, and what it returns is plain JSON. */
  async call(name: string, args: unknown, source: Source): Promise<FunctionReturn> {
    const fn = this.#functions.get(name);
    if (fn === undefined) return { code: "NOT_FOUND", return: "Function not found" };
    const { nesting, functionMs, replyBytes } = this.limits;
    try {
      if (nestsDeeper(args, nesting))
        throw new Error(`args may nest at most ${nesting} levels deep`);
      const result = await within(functionMs, "the function", fn(args, { source: { ...source } }));
      if (result === undefined) return { code: "OK", return: undefined };
      const json = JSON.stringify(result) as string | undefined;
      if (json === undefined) throw new Error("the result is not JSON");
      if (Buffer.byteLength(json) > replyBytes)
        throw new Error(`the result is over ${replyBytes} bytes`);
      return { code: "OK", return: parseJson(json) };
    } catch (error) {
      return { code: "ERR", return: textOf(error).slice(0, MAX_ERROR_LENGTH) };
    }
  }
}

/** As on a stock server, the text of an Error starts with its name. */
function textOf(thrown: unknown): string {
  try {
    return String(thrown);
  } catch {
    return messageOf(thrown);
  }
}
