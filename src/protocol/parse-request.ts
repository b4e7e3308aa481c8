import { isObject, parseJson, type JsonObject } from "../util/json.js";
import type { Request } from "./messages.js";

const MAX_ID_LENGTH = 256;

type Check = readonly [field: string, expected: string, passes: (value: unknown) => boolean];

const isString = (value: unknown): value is string => typeof value === "string";
const text = (field: string): Check => [field, "a string", isString];
const optional = ([field, expected, passes]: Check): Check => [
  field,
  expected,
  (value) => value === undefined || value === null || passes(value),
];

// A put's `data` is left to the write pipeline, so that every put gets a `putAck`.
const CHECKS = new Map<unknown, Check[]>(
  Object.entries({
    ping: [
      optional(["peer", "an object", isObject]),
      optional(["extensions", "a list", Array.isArray]),
    ],
    put: [],
    crdtPut: [],
    get: [text("key")],
    crdtGet: [text("key")],
    subscribe: [text("key")],
    unsubscribe: [text("key")],
    query: [
      text("key"),
      optional(text("after")),
      optional(["limit", "a positive integer", (n) => Number.isInteger(n) && (n as number) > 0]),
    ],
    backlog: [text("key"), optional(text("since")), optional(text("after"))],
    function: [text("function")],
  } satisfies Record<Request["type"], Check[]>),
);

export type Parsed =
  | { kind: "request"; message: Request }
  /** A well-formed message that asks nothing of a node, such as a stock server's `queryAck`. */
  | { kind: "other"; message: JsonObject & { id: string } }
  | { kind: "malformed"; problem: string; id?: string };

export function parseRequest(frame: string): Parsed {
  const message = parseJson(frame);
  if (!isObject(message)) return { kind: "malformed", problem: "a message must be a JSON object" };
  const { id, type } = message;
  if (!isString(id) || id.length > MAX_ID_LENGTH) {
    return {
      kind: "malformed",
      problem: `id must be a string of at most ${MAX_ID_LENGTH} characters`,
    };
  }
  if (!isString(type)) return { kind: "malformed", problem: "type must be a string", id };
  const checks = CHECKS.get(type);
  if (checks === undefined) return { kind: "other", message: { ...message, id } };
  for (const [field, expected, passes] of checks) {
    if (!passes(message[field])) {
      return { kind: "malformed", problem: `${field} of a ${type} must be ${expected}`, id };
    }
  }
  return { kind: "request", message: message as unknown as Request };
}
