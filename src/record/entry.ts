import { sha256, utf8Length } from "../util/native.js";
import { hashedText, placeOf, type SignedRecord } from "./record.js";

/** A record with all that derives from it, so that it is serialised and hashed once. */
export interface Entry {
  record: SignedRecord;
  /** The record as it is stored and sent. */
  json: string;
  bytes: number;
  place: string;
  /** Covers all but the signature: two signatures of one write are one record. */
  id: string;
  /** False for a forgery, and for a document that a stock server merged. */
  hashMatches: boolean;
  /** `json` is a Nostr event, which `record` was made from. Its signature covers the key. */
  event?: true;
}

/** `record` must have passed `checkShape`, which leaves only `k` and `v` in need of escaping. */
export function toEntry({ k, a, n, t, h, s, v, c }: SignedRecord): Entry {
  const value = JSON.stringify(v) as string | undefined;
  const hash = sha256(hashedText(value, a, t) + n);
  const place = placeOf({ k, c });
  const json =
    `{"k":${JSON.stringify(k)},"a":"${a}","n":${JSON.stringify(n)},"t":${t},"h":"${h}","s":"${s}",` +
    `${value === undefined ? "" : `"v":${value},`}"c":${JSON.stringify(c)}}`;
  return {
    record: { k, a, n, t, h, s, v, c },
    json,
    bytes: utf8Length(json),
    place,
    id: sha256(place + hash),
    hashMatches: hash === h,
  };
}

/** A copy of the record that code we do not control may change freely. */
export function copyOf<T = unknown>(entry: Entry): SignedRecord<T> {
  return JSON.parse(entry.event ? JSON.stringify(entry.record) : entry.json) as SignedRecord<T>;
}
