// NIP-01's filters, and what the store has to answer each with.
import { isObject } from "../util/json.js";
import {
  authorList,
  FUNCTION_KINDS,
  KEY_TAGS,
  keyIn,
  PROFILE,
  profileKey,
  STORED_KINDS,
  type NostrEvent,
} from "./event.js";

export interface Filter {
  ids: Set<string> | undefined;
  authors: Set<string> | undefined;
  kinds: Set<number> | undefined;
  /** The values asked for, by the tag's name. */
  tags: Map<string, Set<string>>;
  since: number;
  until: number;
  limit: number;
  /** Stored events of no other key can match. Undefined if those of any key might. */
  keys: string[] | undefined;
}

/** Returns the filter, or what is wrong with it. */
export function readFilter(input: unknown, topic: string): Filter | string {
  if (!isObject(input)) return "a filter must be an object";
  const filter: Filter = {
    ids: undefined,
    authors: undefined,
    kinds: undefined,
    tags: new Map(),
    since: 0,
    until: Infinity,
    limit: Infinity,
    keys: undefined,
  };
  for (const [name, value] of Object.entries(input)) {
    if (value === null || value === undefined) continue;
    if (name === "since" || name === "until" || name === "limit") {
      if (!isCount(value)) return `${name} must be a whole number, and not negative`;
      filter[name] = value;
    } else if (name === "kinds") {
      if (!Array.isArray(value) || !value.every(isCount)) return "kinds must be a list of numbers";
      filter.kinds = new Set(value);
    } else if (name === "ids" || name === "authors" || name.startsWith("#")) {
      if (!Array.isArray(value) || !value.every((item) => typeof item === "string")) {
        return "ids, authors and tags must be lists of strings";
      }
      if (name === "ids" || name === "authors") filter[name] = new Set(value);
      else filter.tags.set(name.slice(1), new Set(value));
    }
  }
  // Only a profile and a reply can lack the topic's tag, so the others need not be searched for it.
  const tagged = filter.kinds && [...filter.kinds].every((kind) => kind in KEY_TAGS);
  if (tagged && filter.tags.get("t")?.has(topic)) filter.tags.delete("t");
  filter.keys = keysOf(filter, topic);
  return filter;
}

export function matches(filter: Filter, event: Omit<NostrEvent, "content" | "sig">): boolean {
  const { ids, authors, kinds, tags, since, until } = filter;
  if (kinds && !kinds.has(event.kind)) return false;
  if (ids && !ids.has(event.id)) return false;
  if (authors && !authors.has(event.pubkey)) return false;
  const time = event.created_at;
  if (time < since || time > until) return false;
  for (const [name, values] of tags) {
    if (!event.tags.some((tag) => tag[0] === name && values.has(tag[1] as string))) return false;
  }
  return true;
}

/** The lists that hold all matches of a filter without keys. Undefined if it must scan. */
export function listsOf({ authors }: Filter): string[] | undefined {
  return authors && [...authors].map(authorList);
}

export function wantsFunctions({ kinds }: Filter): boolean {
  return !kinds || FUNCTION_KINDS.some((kind) => kinds.has(kind));
}

function keysOf({ kinds, authors, tags }: Filter, topic: string): string[] | undefined {
  const keys = new Set<string>();
  for (const kind of STORED_KINDS) {
    if (kinds && !kinds.has(kind)) continue;
    const named = kind === PROFILE ? authors : tags.get(KEY_TAGS[kind] as string);
    if (named === undefined) return undefined;
    for (const name of named) {
      const key = kind === PROFILE ? profileKey(name) : keyIn(topic, name);
      if (key) keys.add(key);
    }
  }
  return [...keys];
}

function isCount(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 0;
}
