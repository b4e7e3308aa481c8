// The one table of methods, for every transport.
import type { Source } from "../hooks/verifiers.js";
import type { PublicComponents } from "../network/public-routes.js";
import { count, object, optional, RANGE_FIELDS, text, type Field } from "../protocol/fields.js";
import { viewPage, type ListQuery } from "../relay/list.js";
import type { JsonObject } from "../util/json.js";
import { CODES, refused, RpcError } from "./errors.js";

export interface Method {
  /** In the order that a list of params gives them. */
  params: Record<string, Field>;
  run(node: PublicComponents, params: never, source: Source, signal: AbortSignal): unknown;
}

const anything: Field = ["any JSON", () => true];

const METHODS: Record<string, Method> = {
  put: {
    params: { record: object },
    async run({ relay }, { record }: { record: JsonObject }, source) {
      const outcome = await relay.put(record, source);
      if (outcome.ok) return outcome;
      throw refused(outcome.result, outcome.message, outcome.pow);
    },
  },
  get: {
    params: { key: text },
    run: ({ relay }, { key }: { key: string }) => relay.reads.record(key),
  },
  query: {
    params: { prefix: optional(text), after: optional(text), limit: optional(count) },
    run: ({ relay }, page: { prefix?: string; after?: string; limit?: number }) =>
      relay.query(page.prefix ?? "", page.after, page.limit),
  },
  list: {
    params: { prefix: optional(text), ...RANGE_FIELDS },
    run: ({ relay }, query: Partial<ListQuery>) =>
      viewPage(relay, { ...query, prefix: query.prefix ?? "" }),
  },
  call: {
    params: { name: text, args: anything },
    async run({ relay }, { name, args }: { name: string; args: unknown }, source, signal) {
      // The function's own timeout must not end the rest of a batch.
      const control = new AbortController();
      const abort = (): void => control.abort(signal.reason);
      signal.addEventListener("abort", abort);
      const reply = await relay.hooks.functions.call(name, args, { source, control });
      signal.removeEventListener("abort", abort);
      if (reply.code === "OK") return reply.return;
      const data = { result: reply.code, error: reply.error };
      throw new RpcError(CODES.Refused, String(reply.return), data);
    },
  },
  info: {
    params: {},
    run: (node) => node.info(),
  },
};

/** The method's result, or undefined for null. Throws an `RpcError`. */
export function runMethod(
  node: PublicComponents,
  name: string,
  params: JsonObject | unknown[],
  source: Source,
  signal: AbortSignal,
): unknown {
  const method = Object.hasOwn(METHODS, name) ? METHODS[name] : undefined;
  if (method === undefined) {
    const known = Object.keys(METHODS).join(", ");
    throw new RpcError(CODES.MethodNotFound, `the methods are ${known}`);
  }
  const names = Object.keys(method.params);
  const listed = Array.isArray(params);
  if (listed ? params.length > names.length : Object.keys(params).some((n) => !names.includes(n))) {
    throw new RpcError(CODES.InvalidParams, `${name} takes ${names.join(", ") || "no params"}`);
  }
  const named: JsonObject = {};
  for (const [index, [field, param]] of Object.entries(method.params).entries()) {
    const [expected, passes] = param;
    const value = listed ? params[index] : params[field];
    // A list has no other way to leave one out.
    named[field] = value === null && param !== anything ? undefined : value;
    if (!passes(named[field])) {
      throw new RpcError(CODES.InvalidParams, `${field} of ${name} must be ${expected}`);
    }
  }
  return method.run(node, named as never, source, signal);
}
