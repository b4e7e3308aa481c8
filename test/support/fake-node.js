// A libp2p peer that passes for a node, and says whatever a test tells it to.
import { createHash } from "node:crypto";
import { libp2pPeer } from "./libp2p.js";
import { gossipsub, StrictNoSign } from "@libp2p/gossipsub";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import { meshProtocol } from "#src/mesh/services.js";
import { encodeFrame, FrameDecoder } from "#src/protocol/length-prefix.js";
import { Arrivals, until } from "./wait.js";

export const SYNC = meshProtocol("tool-db-default", "sync");
const TOPIC = "tooldb/tool-db-default";
export const HELLO = { type: "hello", addresses: [], holds: [""], recordBytes: 1 << 20 };

/** Calls `listener` with each JSON message of a stream. */
export function onMessages(stream, listener) {
  const decoder = new FrameDecoder(Infinity);
  stream.addEventListener("message", ({ data }) => {
    for (const text of decoder.push(data.subarray())) listener(JSON.parse(text));
  });
}

/** It has `parcels` on offer. `replies` replaces its answers by type; undefined is silence. */
export async function fakeNode(t, { parcels = [], replies = {} } = {}) {
  const peer = await libp2pPeer(t, {
    services: {
      identify: identify(),
      pubsub: gossipsub({
        globalSignaturePolicy: StrictNoSign,
        msgIdFn: ({ data }) => createHash("sha256").update(data).digest(),
      }),
    },
  });
  const items = parcels.map((_, index) => String(index).padStart(76, "0"));
  const answers = {
    hello: () => HELLO,
    root: () => ({ fingerprint: "0".repeat(32), era: 0 }),
    describe: ({ asks: [[range]] }) => [{ items: items.map((item) => item.slice(range.length)) }],
    fetch: (request) => request.items.map((item) => parcels[Number(item)]),
    ...replies,
  };
  const requests = new Arrivals();
  await peer.handle(SYNC, (stream) => {
    onMessages(stream, (request) => {
      requests.push(request);
      const answer = answers[request.type]?.(request);
      if (answer !== undefined) stream.send(encodeFrame(JSON.stringify(answer)));
    });
  });
  const { pubsub } = peer.services;
  const gossip = new Arrivals();
  pubsub.subscribe(TOPIC);
  pubsub.addEventListener("message", ({ detail }) => gossip.push(Buffer.from(detail.data)));
  const publishText = (text) => pubsub.publish(TOPIC, Buffer.from(text));

  return {
    ...{ peer, requests, gossip, publishText, peerId: peer.peerId.toString() },
    dial: (address, options) => peer.dial(multiaddr(address), options),
    gossiping: () => until("gossip", () => pubsub.getSubscribers(TOPIC).length > 0),
    publish: (batch) => publishText(batch.map((parcel) => JSON.stringify(parcel)).join("\n")),
  };
}
