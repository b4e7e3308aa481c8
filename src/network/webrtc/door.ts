import { createSocket } from "node:dgram";
import { once } from "node:events";
import { isIP } from "node:net";
import type * as Rtc from "node-datachannel";
import { messageBytes } from "../../config/limits.js";
import type { Config } from "../../config/schema.js";
import type { Caller, Swarm } from "../../stock/swarm.js";
import { randomId, topicHash, type Signal } from "../../stock/tracker-messages.js";
import { trimMemory } from "../../memory.js";
import { BoundedCache } from "../../util/bounded-cache.js";
import { sleep } from "../../util/time.js";
import { TokenBucket } from "../../util/token-bucket.js";
import { addressGroup, loopback, plainAddress, type AddressRanges } from "../addresses.js";
import { listenError } from "../http.js";
import { serveChannel, type ChannelComponents } from "./link.js";
import { LINGER_MS, Peer } from "./peer.js";
import { outsideAddresses, ownAddresses, safeDescription, withAddresses } from "./sdp.js";

export interface WebRtcDoorComponents extends ChannelComponents {
  /** The address that the node listens on. */
  ip: string;
}

/** What browsers take in one message. */
const BROWSER_MESSAGE_BYTES = 256 * 1024;
const OFFERS_PER_ANNOUNCE = 5;
/** A stock client that finds our tracker again announces offers that are dead. It takes ours. */
const COUNTER_OFFER_MS = 1500;
const COUNTED_SOURCES = 10_000;
const RELEASE_MS = LINGER_MS + 500;
const RELEASE_PAUSE_MS = 20;

/** The node as a peer in its topic's swarm. All its data channels share one UDP port. */
export class WebRtcDoor implements Swarm {
  readonly infoHash: string;
  readonly passive = false;
  readonly #peers = new Set<Peer>();
  /** Those without a channel yet, oldest first, and their deadlines. */
  readonly #halfOpen = new Map<Peer, NodeJS.Timeout>();
  /** Ours that nobody has answered, by offer id. */
  readonly #offered = new Map<string, Peer>();
  /** The last handshakes by peer id, so that a client at several trackers gets one channel. */
  readonly #recent = new Map<string, Peer>();
  readonly #byCaller = new WeakMap<Caller, Peer>();
  readonly #rates = new BoundedCache<string, TokenBucket>(COUNTED_SOURCES);
  readonly #outside: string[];
  readonly #own: AddressRanges;
  /** An offer that is never sent keeps the port. The library's own listener may never free it. */
  readonly #keeper: Peer;
  #closed = false;

  static async open(
    components: WebRtcDoorComponents,
    rtc: typeof Rtc,
    config: Config,
  ): Promise<WebRtcDoor> {
    const { ip } = components;
    const wanted = config.webrtcPort ?? 0;
    try {
      const door = new WebRtcDoor(components, rtc, config, await freePort(ip, wanted));
      if (await door.#keeper.offer()) return door;
      throw new Error("the WebRTC library cannot use it");
    } catch (error) {
      throw listenError(error, ip, wanted, "--webrtc-port");
    }
  }

  private constructor(
    private readonly components: WebRtcDoorComponents,
    private readonly rtc: typeof Rtc,
    private readonly config: Config,
    readonly port: number,
  ) {
    this.infoHash = topicHash(config.topic);
    this.#outside = outsideAddresses(config, components.ip);
    this.#own = ownAddresses(this.#outside);
    this.#keeper = new Peer(this.#connection([]), { opened() {}, closed() {} });
  }

  async offers(): Promise<Signal[]> {
    const offers = Array.from({ length: OFFERS_PER_ANNOUNCE }, () => this.#offer());
    return (await Promise.all(offers)).flatMap((offer) => offer ?? []);
  }

  welcome(caller: Caller, offer: Signal | undefined): boolean {
    // A stock client goes on announcing while it is connected.
    if (this.#byCaller.get(caller)?.closed === false || !this.#mayOffer(caller)) return false;
    const underWay = this.#recentPeer(caller);
    const peer = underWay?.reached === false ? underWay : offer && this.#answer(caller, offer);
    const counter = async (): Promise<void> => {
      const ours = peer?.reached ? undefined : await this.#offer();
      if (ours) caller.send(ours);
    };
    if (peer) this.#byCaller.set(caller, peer);
    setTimeout(() => void counter(), peer ? COUNTER_OFFER_MS : 0).unref();
    return true;
  }

  hear(caller: Caller, signal: Signal): void {
    const rival = this.#recentPeer(caller);
    if (signal.type === "offer") {
      if (!rival && this.#mayOffer(caller)) this.#answer(caller, signal);
      return;
    }
    const peer = this.#offered.get(signal.offerId);
    if (peer === undefined) return;
    this.#offered.delete(signal.offerId);
    // Offers have crossed. The client would drop its first channel for the second.
    if (rival?.reached) return peer.close();
    rival?.close();
    this.#halfOpen.get(peer)?.refresh();
    this.#assign(peer, caller);
    peer.accept(safeDescription(signal.sdp, this.#own, caller.address));
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const peer of [...this.#peers, this.#keeper]) peer.close();
    // The library's threads tell the peers, and then let go of the port.
    const { ip } = this.components;
    for (let waited = 0; waited < RELEASE_MS; waited += RELEASE_PAUSE_MS) {
      if (await freePort(ip, this.port).catch(() => sleep(RELEASE_PAUSE_MS))) return;
    }
  }

  #mayOffer({ source }: Caller): boolean {
    if (loopback.has(source)) return true;
    const now = performance.now();
    const group = addressGroup(source);
    const rate =
      this.#rates.get(group) ?? new TokenBucket(this.config.limits.offersPerMinute, 60_000, now);
    this.#rates.set(group, rate);
    if (rate.take(now) === 0) return true;
    rate.refund();
    this.components.connections.logClose({ limit: "offersPerMinute", source }, "ignored an offer");
    return false;
  }

  #recentPeer({ peerId }: Caller): Peer | undefined {
    const peer = this.#recent.get(peerId);
    return peer?.closed ? undefined : peer;
  }

  #assign(peer: Peer, caller: Caller): void {
    const { peerId } = caller;
    const forget = (): boolean => this.#recent.get(peerId) === peer && this.#recent.delete(peerId);
    setTimeout(forget, this.config.limits.handshakeMs).unref();
    this.#recent.set(peerId, peer);
    this.#byCaller.set(caller, peer);
  }

  #answer(caller: Caller, { sdp, offerId }: Signal): Peer | undefined {
    const peer = this.#newPeer();
    if (peer === undefined) return undefined;
    this.#assign(peer, caller);
    void peer.answer(safeDescription(sdp, this.#own, caller.address)).then((ours) => {
      if (ours) caller.send(this.#signal("answer", ours, offerId));
    });
    return peer;
  }

  async #offer(): Promise<Signal | undefined> {
    const offerId = randomId();
    const peer = this.#newPeer(offerId);
    if (peer) this.#offered.set(offerId, peer);
    const sdp = await peer?.offer();
    return sdp ? this.#signal("offer", sdp, offerId) : undefined;
  }

  #signal(type: Signal["type"], sdp: string, offerId: string): Signal {
    return { type, offerId, sdp: withAddresses(sdp, this.#outside, this.port) };
  }

  #connection(iceServers: string[]): Rtc.PeerConnection {
    const { ip } = this.components;
    return new this.rtc.PeerConnection("tooldb-node", {
      iceServers,
      ...(ip !== "::" && { bindAddress: ip }),
      enableIceUdpMux: true,
      portRangeBegin: this.port,
      portRangeEnd: this.port,
      maxMessageSize: Math.max(BROWSER_MESSAGE_BYTES, messageBytes(this.config.limits)),
    });
  }

  #newPeer(offerId = ""): Peer | undefined {
    const { limits, stunServers } = this.config;
    if (this.#closed) return undefined;
    if (this.#halfOpen.size >= limits.webrtcHandshakes) {
      // A real handshake is quick, so the oldest is the least likely to be one.
      // An offer of ours may find no taker, so it replaces only its like.
      const [oldest] = offerId ? this.#offered.values() : this.#halfOpen.keys();
      if (oldest === undefined) return undefined;
      oldest.close();
    }
    const settle = (): void => {
      clearTimeout(this.#halfOpen.get(peer));
      this.#halfOpen.delete(peer);
      this.#offered.delete(offerId);
    };
    let leave: (() => void) | undefined;
    const peer: Peer = new Peer(this.#connection(stunServers), {
      opened: (channel, address) => {
        settle();
        leave = serveChannel(this.components, channel, plainAddress(address), () => peer.close());
      },
      closed: () => {
        settle();
        this.#peers.delete(peer);
        leave?.();
        // Each peer takes some 250 KB of native memory.
        trimMemory();
      },
    });
    this.#peers.add(peer);
    this.#halfOpen.set(
      peer,
      setTimeout(() => peer.close(), limits.handshakeMs),
    );
    return peer;
  }
}

/** The library neither says why it cannot bind, nor which port it got for 0. */
async function freePort(ip: string, wanted: number): Promise<number> {
  const probe = createSocket(isIP(ip) === 6 ? "udp6" : "udp4");
  try {
    await once(probe.bind(wanted, ip), "listening");
    return probe.address().port;
  } finally {
    await once(probe.close(), "close");
  }
}
