import { isObject, parseJson, type JsonObject } from "../util/json.js";
import { count, flag, list, object, optional, RANGE_FIELDS, text, type Field } from "./fields.js";
import type { Request } from "./messages.js";

const MAX_ID_LENGTH = 256;

// A put's `data` is left to the write pipeline, so that every put gets a `putAck`.
const FIELDS: Record<Request["type"], Record<string, Field>> = {
  ping: { peer: optional(object), extensions: optional(list) },
  put: {},
  crdtPut: {},
  get: { key: text },
  crdtGet: { key: text },
  subscribe: { key: text },
  unsubscribe: { key: text },
  query: { key: text, after: optional(text), limit: optional(count) },
  list: { key: text, ...RANGE_FIELDS, deleted: optional(flag), since: optional(text) },
  backlog: { key: text, since: optional(text), after: optional(text) },
  broadcast: {},
  listen: { key: text },
  unlisten: { key: text },
  function: { function: text, signed: optional(object) },
  functionNext: {},
  functionCancel: {},
  challenge: {},
};

const CHECKS = new Map(
  Object.entries(FIELDS).map(([type, fields]) => [type, Object.entries(fields)]),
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
  if (typeof id !== "string" || id.length > MAX_ID_LENGTH) {
    return {
      kind: "malformed",
      problem: `id must be a string of at most ${MAX_ID_LENGTH} characters`,
    };
  }
  if (typeof type !== "string") return { kind: "malformed", problem: "type must be a string", id };
  const checks = CHECKS.get(type);
  if (checks === undefined) return { kind: "other", message: { ...message, id } };
  for (const [field, [expected, passes]] of checks) {
    if (!passes(message[field])) {
      return { kind: "malformed", problem: `${field} of a ${type} must be ${expected}`, id };
    }
  }
  return { kind: "request", message: message as unknown as Request };
}
