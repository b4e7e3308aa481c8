// The checks that need nothing but the event and the topic.
import { refuse, type Refusal } from "../protocol/results.js";
import { isValidKey, type RecordLimits } from "../record/check.js";
import { CRDT_TYPES, type SignedRecord } from "../record/record.js";
import { isHex } from "../util/hex.js";
import { isObject, nestsDeeper, type JsonObject } from "../util/json.js";
import { utf8Length } from "../util/native.js";
import { CHANGES, hasTag, KEY_TAGS, keyIn, PROFILE, REPLY, REQUEST, tagOf } from "./event.js";
import type { NostrEvent } from "./event.js";

/** Whether the input has the fields of NIP-01, and a time of ten digits. */
export function checkFields(input: unknown): Refusal | undefined {
  if (!isObject(input)) return invalid("an event must be an object");
  const { id, pubkey, created_at: time, kind, tags, content, sig } = input;
  if (id === undefined && "h" in input) {
    return foreign("this is a classic record, and the node runs with --dialect nostr");
  }
  if (!isHex(id, 64) || !isHex(pubkey, 64)) {
    return invalid("id and pubkey must be 64 lower-case hex digits");
  }
  if (!isHex(sig, 128)) return refuse("InvalidSignature", "sig must be 128 lower-case hex digits");
  if (!Number.isInteger(kind)) return invalid("kind must be a whole number");
  if (typeof content !== "string") return invalid("content must be a string");
  if (!Array.isArray(tags) || !tags.every(isTag)) return invalid("tags must be lists of strings");
  if (typeof time !== "number" || !Number.isInteger(time) || time < 1e9 || time >= 1e10) {
    return refuse("InvalidTimestamp", "created_at must be a 10-digit time in seconds");
  }
  return undefined;
}

export function checkKind({ kind }: NostrEvent, kinds: number[]): Refusal | undefined {
  if (kinds.includes(kind)) return undefined;
  return foreign(`kind ${kind} is not Tool Db's data, and this is no general relay`);
}

export function checkTopic({ kind, tags }: NostrEvent, topic: string): Refusal | undefined {
  if (kind === PROFILE || kind === REPLY) return undefined;
  const name = KEY_TAGS[kind];
  if (!hasTag(tags, "t", topic) || (name && keyIn(topic, tagOf(tags, name)) === undefined)) {
    return foreign(`this node serves the topic ${topic}`);
  }
  if (kind === REQUEST) return tagOf(tags, "f") ? undefined : invalid("a request needs an f tag");
  // A filter on this tag is answered from the one key that it names.
  if (tags.filter((tag) => tag[0] === name).length > 1) return invalid(`one ${name} tag is all`);
  const key = keyIn(topic, tagOf(tags, name));
  return key?.startsWith(".") ? invalid("a key may not start with a dot") : undefined;
}

/** `record` is what the event stands for. Its value is undefined if the content is not JSON. */
export function checkContent(
  { kind }: NostrEvent,
  { k, a, v, c }: SignedRecord,
  limits: RecordLimits,
): Refusal | undefined {
  if (!isValidKey(k)) return invalid("the key must be non-empty Unicode text");
  if (utf8Length(k) > limits.keyBytes) {
    return refuse("TooLarge", `a key may have at most ${limits.keyBytes} bytes`);
  }
  if (v === undefined) return invalid("content must be JSON");
  if (nestsDeeper(v, limits.nesting)) {
    return refuse("TooLarge", `a value may nest at most ${limits.nesting} levels deep`);
  }
  if (kind === PROFILE && !isObject(v)) return invalid("a profile must be a JSON object");
  if (kind !== CHANGES) return undefined;

  if (c === null || !CRDT_TYPES.includes(c)) {
    return invalid(`the c tag must be one of ${CRDT_TYPES.join(", ")}`);
  }
  if (!Array.isArray(v) || v.length === 0) return invalid("content must list one change or more");
  for (const change of v as unknown[]) {
    const author = isObject(change) && AUTHOR_OF[c](change);
    if (typeof author !== "string") return invalid(`content must list changes of a ${c}`);
    if (author !== a) return refuse("AddressMismatch", "each change must be the signer's own");
  }
  return undefined;
}

/** The author of a change, if it has the shape that Tool Db's clients ask of its type. */
const AUTHOR_OF = {
  MAP: ({ t, k, i, a }: JsonObject) =>
    (t === "SET" || t === "DEL") && typeof k === "string" && typeof i === "number" && a,
  COUNTER: ({ t, v, i, a }: JsonObject) =>
    (t === "ADD" || t === "SUB") && Number.isFinite(v) && typeof i === "number" && a,
  // An element's id is its author's address, a hyphen and a number.
  LIST: ({ t, v, i }: JsonObject) =>
    (t === "INS" || (t === "DEL" && typeof v === "string")) &&
    typeof i === "string" &&
    i.includes("-") &&
    i.slice(0, i.lastIndexOf("-")),
};

function isTag(tag: unknown): boolean {
  return Array.isArray(tag) && tag.every((part) => typeof part === "string");
}

function invalid(message: string): Refusal {
  return refuse("InvalidData", message);
}

/** It may be sound, but it belongs at some other relay. */
function foreign(message: string): Refusal {
  return refuse("InvalidVerification", message);
}
