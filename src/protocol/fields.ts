// What a field of a request may hold, on the wire and in RPC.
import { isObject } from "../util/json.js";

export type Field = readonly [expected: string, passes: (value: unknown) => boolean];

export const text: Field = ["a string", (value) => typeof value === "string"];
export const object: Field = ["an object", isObject];
export const list: Field = ["a list", Array.isArray];
export const flag: Field = ["true or false", (value) => typeof value === "boolean"];
export const count: Field = ["a positive integer", (n) => Number.isInteger(n) && (n as number) > 0];

export function optional([expected, passes]: Field): Field {
  return [expected, (value) => value === undefined || value === null || passes(value)];
}

/** What narrows a list, in the order that RPC takes them. */
export const RANGE_FIELDS = {
  after: optional(text),
  before: optional(text),
  limit: optional(count),
  reverse: optional(flag),
};
