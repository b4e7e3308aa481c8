// What an app does, in the words of each dialect. Keys rise with time, so both give one order.
import assert from "node:assert/strict";
import { hash, randomBytes } from "node:crypto";
import { systemLibrary } from "#src/signatures/schnorr.js";
import { p256Author } from "#support/authors.js";
import { Author, now, TOPIC, VALUE, valueFilter } from "#support/nostr.js";
import { webSocketLink } from "./link.js";
import { measureCheck, measureSchnorr } from "./measure.js";
import { connect, message } from "./node.js";
import { times } from "./workload.js";

let serial = 0;
const nextKey = () => `room-${String(++serial).padStart(9, "0")}`;
const value = () => randomBytes(100).toString("hex");

/** A `write` is `{ text, id, key }`. A `read` sends `texts`, and gets `replies` messages. */
export const classic = {
  async connect(bench, server) {
    const link = await connect(bench, server);
    await link.exchange([message("ping", { extensions: ["records"] })]);
    return link;
  },
  authors: () => times(100, () => p256Author()),
  check: () => measureCheck(5),
  write(author, key = nextKey()) {
    const data = author.record(key, value(), { t: Date.now() });
    return { text: message("put", { data }), id: data.h, key };
  },
  checkAck: (text) => assert.equal(JSON.parse(text).result, "Verified"),
  async follow(link) {
    const [ack] = await link.exchange([message("subscribe", { key: "room-" })]);
    assert.equal(JSON.parse(ack).type, "subscribeAck");
  },
  idOf: (text) => JSON.parse(text).records[0].h,
  point: ({ key }) => ({ texts: [message("get", { key })], replies: 1 }),

  /** Resolves with the replies that hold the newest `limit` records. A page has 2 MiB. */
  async newest(link, limit) {
    const replies = [];
    for (let left = limit, before; left > 0;) {
      const ask = message("list", { key: "room-", reverse: true, limit: left, before });
      const [reply] = await link.exchange([ask]);
      replies.push(reply);
      before = /"last":"([^"]+)"/.exec(reply.subarray(0, 200))?.[1];
      left = before ? left - occurrences(reply, '{"k":') : 0;
    }
    return replies;
  },
  count: (replies) => replies.reduce((sum, text) => sum + JSON.parse(text).records.length, 0),
};

function occurrences(bytes, text) {
  let count = 0;
  for (let at = -1; (at = bytes.indexOf(text, at + 1)) !== -1;) count++;
  return count;
}

const request = (id, filter) => JSON.stringify(["REQ", id, filter]);
const TOPIC_FILTER = { kinds: [VALUE], "#t": [TOPIC] };

export const nostr = {
  connect: (bench, server) => webSocketLink(bench, server.url),
  check: measureSchnorr,
  authors() {
    const sign = nativeSigner();
    return times(100, () => new Author()).map(({ pubkey, secret }) => ({
      pubkey,
      sign: sign(secret),
    }));
  },
  write({ pubkey, sign }, key = nextKey()) {
    const tags = [
      ["d", `${TOPIC}:${key}`],
      ["t", TOPIC],
    ];
    const [created_at, content] = [now(), JSON.stringify(value())];
    const id = hash("sha256", JSON.stringify([0, pubkey, created_at, VALUE, tags, content]));
    const event = { id, pubkey, created_at, kind: VALUE, tags, content, sig: sign(id) };
    return { text: JSON.stringify(["EVENT", event]), id, key };
  },
  checkAck: (text) => assert.deepEqual(JSON.parse(text).slice(2), [true, ""]),
  async follow(link) {
    const [end] = await link.exchange([request("live", { ...TOPIC_FILTER, limit: 0 })]);
    assert.equal(JSON.parse(end)[0], "EOSE");
  },
  idOf: (text) => JSON.parse(text)[2]?.id,
  point: ({ key }, slot) => ({ texts: [request(`${slot}`, valueFilter(key))], replies: 2 }),
  async newest(link, limit) {
    const replies = await link.exchange([request("feed", { ...TOPIC_FILTER, limit })], limit + 1);
    link.sendAll(['["CLOSE","feed"]']);
    return replies;
  },
  count: (replies) => replies.filter((text) => JSON.parse(text)[0] === "EVENT").length,
};

/** WebAssembly would take a quarter of an hour to sign a million events. */
function nativeSigner() {
  const library = systemLibrary();
  assert.ok(library, "this scenario needs the system's libsecp256k1");
  const context = library.func("void* secp256k1_context_create(unsigned int)")(1);
  const create = library.func("int secp256k1_keypair_create(void*, void*, void*)");
  const sign = library.func("int secp256k1_schnorrsig_sign32(void*, void*, void*, void*, void*)");
  return (secret) => {
    const [pair, signature] = [Buffer.alloc(96), Buffer.alloc(64)];
    create(context, pair, secret);
    return (id) => (
      sign(context, signature, Buffer.from(id, "hex"), pair, null),
      signature.toString("hex")
    );
  };
}
