// Presigned records as stock clients make them: unbound, so each also costs a replay-guard row.
import { randomBytes } from "node:crypto";
import { p256Author } from "#support/authors.js";

export const RECORDS = 20_000;
export const CONNECTIONS = 8;
const AUTHORS = 100;
const VALUE_BYTES = 200;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export const team = (makeAuthor = p256Author, size = AUTHORS) => times(size, () => makeAuthor());

let serial = 0;

/** Each has a new key: in its author's namespace, or under `prefix`. */
export function presign(authors, count, prefix) {
  return times(count, (index) => {
    const author = authors[index % authors.length];
    const name = `post-${++serial}`;
    const key = prefix === undefined ? author.privateKey(name) : prefix + name;
    return author.record(key, randomBytes(VALUE_BYTES / 2).toString("hex"), { t: Date.now() });
  });
}

/** Deals items out like cards. */
export function deal(items, hands) {
  return times(hands, (hand) => items.filter((_, index) => index % hands === hand));
}

export function sample(items, count) {
  return times(count, () => items[Math.floor(Math.random() * items.length)]);
}
