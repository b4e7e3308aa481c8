// A peer that finds a node at a tracker, in the ways of stock's WebRTC and hybrid adapters.
import { hash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { PeerConnection } from "node-datachannel";
import { WebSocket } from "ws";
import { Arrivals } from "./wait.js";
import { Wire } from "./wire.js";

export const randomId = () => randomBytes(10).toString("hex");
export const topicSwarm = (topic = "tool-db-default") => hash("sha1", `tooldb:${topic}`).slice(20);
export const nameSwarm = (name) => hash("sha256", name).slice(44);

/** A socket to a tracker, as one peer of one swarm. `options` are those of `ws`. */
export async function joinSwarm(t, url, infoHash = topicSwarm(), { peerId, ...options } = {}) {
  const socket = new WebSocket(url, options);
  t.teardown(() => socket.terminate());
  const messages = new Arrivals();
  socket.on("message", (data) => messages.push(JSON.parse(data)));
  await once(socket, "open");
  const self = { action: "announce", info_hash: infoHash, peer_id: peerId ?? randomId() };
  const send = (fields) => socket.send(JSON.stringify({ ...self, ...fields }));
  return {
    ...{ socket, messages, send, peerId: self.peer_id },
    /** Resolves with the tracker's reply. */
    announce(fields) {
      send(fields);
      return messages.take((message) => message.interval ?? message["failure reason"]);
    },
  };
}

const CANDIDATES = /^a=candidate.*\r\n/gm;
const withoutCandidates = (sdp) =>
  sdp.replace(CANDIDATES, "").replace("a=end-of-candidates\r\n", "");

/**
 * One end of a data channel, bound to loopback. It is always the one to send the first packet:
 * libdatachannel fails a handshake that ends while it is still reading the answer, as one can here.
 */
export class RtcPeer extends Wire {
  connection = new PeerConnection("test", { iceServers: [], bindAddress: "127.0.0.1" });
  #events = new Arrivals();

  constructor(t) {
    super();
    t.teardown(() => this.close());
    // The library frees a connection only if something listens to its state.
    this.connection.onStateChange(() => {});
    this.connection.onGatheringStateChange((state) => this.#events.push(state));
    this.connection.onDataChannel((channel) => (this.#adopt(channel), this.#events.push("open")));
  }

  /** Resolves with an item for an announce's `offers`. */
  async offer() {
    this.#adopt(this.connection.createDataChannel("test"));
    this.channel.onOpen(() => this.#events.push("open"));
    await this.#event("complete");
    return { offer: this.#description(), offer_id: randomId() };
  }

  /** Resolves with the fields that answer a tracker's message. `dial` once they have arrived. */
  async answer({ offer, offer_id, peer_id }) {
    this.connection.setRemoteDescription(withoutCandidates(offer.sdp), "offer");
    this.dial = () => {
      for (const line of offer.sdp.match(CANDIDATES))
        this.connection.addRemoteCandidate(line.trim(), "0");
      return this.greet();
    };
    await this.#event("complete");
    return { answer: this.#description(), offer_id, to_peer_id: peer_id };
  }

  accept({ answer }) {
    this.connection.setRemoteDescription(answer.sdp, "answer");
  }

  opened() {
    return this.#event("open");
  }

  ended() {
    return this.#event("closed");
  }

  async greet(ping) {
    await this.opened();
    this.pong = await this.request({ type: "ping", ...ping });
    return this;
  }

  sendText(text) {
    this.channel.sendMessage(text);
  }

  receive(text) {
    this.messages.push(JSON.parse(text));
  }

  close() {
    this.channel?.close();
    this.connection.close();
  }

  #description() {
    const { type, sdp } = this.connection.localDescription();
    return { type, sdp: withoutCandidates(sdp) };
  }

  #event(name) {
    return this.#events.take((event) => event === name);
  }

  #adopt(channel) {
    this.channel = channel;
    channel.onMessage((text) => this.receive(text));
    channel.onClosed(() => this.#events.push("closed"));
  }
}

/** Makes an offer in a swarm, and resolves with the peer and the answer that it has yet to accept. */
export async function call(t, member, edit = (sdp) => sdp) {
  const peer = new RtcPeer(t);
  const { offer, offer_id } = await peer.offer();
  const offers = [{ offer: { ...offer, sdp: edit(offer.sdp) }, offer_id }];
  // A reply that is left untaken would end the member's next `announce` before it is handled.
  await member.announce({ numwant: 1, offers });
  return [peer, await member.messages.take((message) => message.offer_id === offer_id)];
}

/** Connects to a node through a tracker, by default its own, and pings. */
export async function connectRtc(t, node, { tracker = `${node.url}/announce`, ping } = {}) {
  const member = await joinSwarm(t, tracker);
  const [peer, answer] = await call(t, member);
  peer.member = member;
  peer.accept(answer);
  return peer.greet(ping);
}

/** Answers the next offer that a member of a swarm is sent. The peer has yet to `dial`. */
export async function answerOffer(t, member) {
  const peer = new RtcPeer(t);
  member.send(await peer.answer(await member.messages.take(({ offer }) => offer)));
  return peer;
}
