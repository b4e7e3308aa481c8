// Events as records.
import { refuse, type Refusal } from "../protocol/results.js";
import type { RecordLimits } from "../record/check.js";
import type { Dialect } from "../record/dialect.js";
import type { Entry } from "../record/entry.js";
import type { CrdtType, SignedRecord } from "../record/record.js";
import { isObject, parseJson } from "../util/json.js";
import { utf8Length } from "../util/native.js";
import { checkContent, checkFields, checkKind, checkTopic } from "./check.js";
import {
  authorList,
  CHANGES,
  FUNCTION_KINDS,
  idOf,
  KEY_TAGS,
  keyIn,
  PROFILE,
  profileKey,
  REPLY,
  REQUEST,
  signEvent,
  STORED_KINDS,
  tagOf,
  VALUE,
  type NostrEvent,
} from "./event.js";
import { eventJson, rankOf } from "./stored-event.js";

export function nostrDialect(topic: string): Dialect {
  const recordOf = (json: string): SignedRecord => toRecord(topic, JSON.parse(json) as NostrEvent);
  return {
    name: "nostr",
    tickMs: 1000,
    read: (input, limits) => readEvent(topic, STORED_KINDS, input, limits),
    readBroadcast: (input, limits) => readEvent(topic, FUNCTION_KINDS, input, limits),
    glance: (input) =>
      isObject(input) ? { k: keyOf(topic, input), a: input.pubkey, s: input.sig } : {},
    parse: (json) => toEntry(recordOf(json), json),
    recordOf,
    shown: (json) => JSON.stringify(recordOf(json)),
    // A key keeps each author's newest value, and every set of changes.
    partsOf: ({ record: { a, h, c } }) => new Map([[c === null ? a : `${c} ${h}`, 0]]),
    listOf: ({ a }) => authorList(a),
    needsPlacement: () => false,
    needsClaim: () => false,
    sign(signer, { k, v, t }, pow) {
      const tags = [
        ["d", `${topic}:${k}`],
        ["t", topic],
      ];
      const content = JSON.stringify(v ?? null);
      return signEvent(signer, { kind: VALUE, created_at: t / 1000, tags, content }, pow);
    },
  };
}

/** The key by which rules, verifiers and the store know an event. It need not be a checked one. */
export function keyOf(
  topic: string,
  { kind, tags, pubkey }: { kind?: unknown; tags?: unknown; pubkey?: unknown },
): string | undefined {
  if (typeof kind !== "number" || typeof pubkey !== "string") return undefined;
  if (kind === PROFILE) return profileKey(pubkey);
  if (kind === REQUEST) return `.request/${tagOf(tags, "f")}`;
  if (kind === REPLY) return `.reply/${pubkey}`;
  return keyIn(topic, tagOf(tags, KEY_TAGS[kind]));
}

function readEvent(
  topic: string,
  kinds: number[],
  input: unknown,
  limits: RecordLimits,
): Entry | Refusal {
  const malformed = checkFields(input);
  if (malformed) return malformed;
  const event = input as NostrEvent;
  const [tags, content] = [JSON.stringify(event.tags), JSON.stringify(event.content)];
  if (idOf(event, tags, content) !== event.id) {
    return refuse("InvalidHashNonce", "id is not the hash of the event");
  }
  const foreign = checkKind(event, kinds) ?? checkTopic(event, topic);
  if (foreign) return foreign;
  const entry = toEntry(toRecord(topic, event), eventJson(event, tags, content));
  if (entry.bytes > limits.recordBytes) {
    return refuse("TooLarge", `this event may have at most ${limits.recordBytes} bytes`);
  }
  return checkContent(event, entry.record, limits) ?? entry;
}

function toRecord(topic: string, event: NostrEvent): SignedRecord {
  return {
    k: keyOf(topic, event) ?? "",
    a: event.pubkey,
    n: 0,
    t: event.created_at * 1000,
    h: event.id,
    s: event.sig,
    v: parseJson(event.content),
    c: event.kind === CHANGES ? ((tagOf(event.tags, "c") as CrdtType | undefined) ?? null) : null,
  };
}

function toEntry(record: SignedRecord, json: string): Entry {
  const id = rankOf(record.h);
  return { record, json, bytes: utf8Length(json), place: "", id, hashMatches: true, event: true };
}
