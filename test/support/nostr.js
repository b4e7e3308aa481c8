// Events as Tool Db's next client makes them, and a socket to send them by hand.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { getEventHash } from "nostr-tools/pure";
import { signSchnorr, xOnlyPointFromScalar } from "tiny-secp256k1";
import { WebSocket } from "ws";
import { startNode } from "./daemon.js";
import { Arrivals } from "./wait.js";

/** With a colon, which also comes between the topic and the key. */
export const TOPIC = "app:v1";
export const [VALUE, CHANGES, PROFILE, REQUEST, REPLY] = [30078, 1078, 0, 21078, 21079];
export const EVERYTHING = { kinds: [VALUE, CHANGES], "#t": [TOPIC] };

export const now = () => Math.floor(Date.now() / 1000);
export const ids = (events) => events.map(({ id }) => id);
export const newestFirst = (a, b) => b.created_at - a.created_at || (a.id < b.id ? -1 : 1);
export const valueFilter = (...keys) => ({
  kinds: [VALUE],
  "#d": keys.map((key) => `${TOPIC}:${key}`),
});

export function startNostr(t, { args = [], ...options } = {}) {
  return startNode(t, { ...options, args: ["--dialect", "nostr", "--topic", TOPIC, ...args] });
}

export class Author {
  constructor(secret = randomBytes(32)) {
    this.secret = secret;
    this.pubkey = Buffer.from(xOnlyPointFromScalar(secret)).toString("hex");
  }

  /** nostr-tools signs ten times slower, which thousands of events would feel. */
  sign(fields) {
    const event = { created_at: now(), tags: [], content: "", ...fields, pubkey: this.pubkey };
    const id = getEventHash(event);
    const sig = Buffer.from(signSchnorr(Buffer.from(id, "hex"), this.secret)).toString("hex");
    return { ...event, id, sig };
  }

  #tagged(kind, tags, content, fields) {
    const all = [...Object.entries(tags), ["t", TOPIC]];
    return this.sign({ kind, tags: all, content: JSON.stringify(content), ...fields });
  }

  value(key, value, fields) {
    return this.#tagged(VALUE, { d: `${TOPIC}:${key}` }, value, fields);
  }

  changes(key, type, changes, fields) {
    return this.#tagged(CHANGES, { k: `${TOPIC}:${key}`, c: type }, changes, fields);
  }

  /** One change of a counter. */
  add(key, amount, fields) {
    return this.changes(key, "COUNTER", [{ t: "ADD", v: amount, a: this.pubkey, i: 0 }], fields);
  }

  profile(profile, fields) {
    return this.sign({ kind: PROFILE, content: JSON.stringify(profile), ...fields });
  }

  request(server, name, args, fields) {
    return this.#tagged(REQUEST, { p: server, f: name }, args, fields);
  }
}

let lastId = 0;

export class NostrWire {
  messages = new Arrivals();

  static async open(t, { url }) {
    const wire = new NostrWire();
    wire.socket = new WebSocket(url);
    t.teardown(() => wire.socket.terminate());
    wire.socket.on("message", (data) => wire.messages.push(JSON.parse(data)));
    wire.closed = new Promise((resolve) => wire.socket.on("close", resolve));
    await once(wire.socket, "open");
    return wire;
  }

  send(...message) {
    this.socket.send(JSON.stringify(message));
  }

  next(type, id) {
    return this.messages.take((reply) => reply[0] === type && (!id || reply[1] === id), 60_000);
  }

  /** Resolves with the reason of the `OK`, which is empty for a new event. */
  async publish(event) {
    this.send("EVENT", event);
    const [, , ok, reason] = await this.next("OK", event.id);
    if (ok !== /^(duplicate: |$)/.test(reason)) throw new Error(`OK ${ok} came with "${reason}"`);
    return reason;
  }

  async publishAll(events) {
    const reasons = await Promise.all(events.map((event) => this.publish(event)));
    const refused = reasons.find((reason) => !/^(duplicate: |$)/.test(reason));
    if (refused) throw new Error(refused);
  }

  /** All that a subscription has been sent so far. */
  eventsOf(id) {
    return this.messages.all.flatMap(([type, to, event]) =>
      type === "EVENT" && to === id ? [event] : [],
    );
  }

  /** Resolves with the subscription's id after its `EOSE`. */
  async subscribe(...filters) {
    const id = `s${++lastId}`;
    this.send("REQ", id, ...filters);
    await this.next("EOSE", id);
    return id;
  }

  async query(...filters) {
    const id = await this.subscribe(...filters);
    this.send("CLOSE", id);
    return this.eventsOf(id);
  }

  /** Sends a function request as Tool Db's client does, and resolves with the reply event. */
  async call(request) {
    const id = `s${++lastId}`;
    this.send("REQ", id, { kinds: [REPLY], "#e": [request.id] });
    this.send("EVENT", request);
    return (await this.next("EVENT", id))[2];
  }
}

export async function relayInfo({ http }) {
  return (await fetch(http, { headers: { accept: "application/nostr+json" } })).json();
}
