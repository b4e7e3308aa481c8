// The writes of classic clients, with few keys, times and changes, so that they collide.
import { CLASSIC } from "#src/record/dialect.js";
import { toEntry } from "#src/record/entry.js";
import { boundNonce, placeOf } from "#src/record/record.js";
import { sha256 } from "#support/authors.js";

const AUTHORS = ["a", "b", "c"].map((letter) => `0x${letter.repeat(40)}`);
const KEYS = ["plain", "doc", "doc", "==ann", "==ann", "==bob", "brief", "brief-doc"];

export const classic = {
  dialect: CLASSIC,
  authors: AUTHORS,
  keys: KEYS,

  record({ random, pick, now }) {
    const [k, a, t] = [pick(KEYS), pick(AUTHORS), now - random(6) * 1000];
    const c = random(5) < (k.endsWith("doc") ? 4 : 1) ? pick(["MAP", "MAP", "LIST"]) : null;
    const v = c ? [0, 1, 2, 3, 4].filter(() => random(3) === 0).map((i) => ({ i })) : random(1000);
    const n = random(4) === 0 ? boundNonce(placeOf({ k, c }), 0) : 0;
    const h = sha256(`${JSON.stringify(v)}${a}${t}${n}`);
    return toEntry({ k, a, n, t, h, s: `0x${h}${h}1b`, v, c }).record;
  },

  /** What anyone can make of a record that they have seen. */
  copy: (record, { pick }) => ({ ...record, k: pick(KEYS) }),
};
