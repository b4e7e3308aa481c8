// The events of Nostr clients, with few keys and times, so that they collide.
import { getEventHash } from "nostr-tools/pure";
import { nostrDialect } from "#src/nostr/dialect.js";

const TOPIC = "a topic";
const AUTHORS = ["a", "b", "c"].map((letter) => letter.repeat(64));
const KEYS = ["plain", "plain", "doc", "doc", "==open", `:${AUTHORS[0]}.own`, "brief", "brief-doc"];

function hashed(event) {
  const id = getEventHash(event);
  return { ...event, id, sig: id + id };
}

export const nostr = {
  dialect: nostrDialect(TOPIC),
  authors: AUTHORS,
  keys: KEYS,

  record({ random, pick, now }) {
    const [key, pubkey] = [pick(KEYS), pick(AUTHORS)];
    const event = (kind, tags, content) =>
      hashed({
        ...{ kind, pubkey, created_at: Math.floor(now / 1000) - random(6) },
        ...{ tags: Object.entries(tags), content: JSON.stringify(content) },
      });
    if (random(10) === 0) return event(0, {}, { name: random(1000) });
    const [tag, t] = [`${TOPIC}:${key}`, TOPIC];
    if (random(5) >= (key.endsWith("doc") ? 4 : 1))
      return event(30078, { d: tag, t }, random(1000));
    const change = { t: "ADD", v: 1, a: pubkey, i: random(3) };
    return event(1078, { k: tag, c: "COUNTER", t }, [change]);
  },

  /** The id covers the key, so all that anyone can do with an event is send it again. */
  copy: (event) => event,
};
