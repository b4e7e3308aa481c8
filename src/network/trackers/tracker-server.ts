import type { WebSocket } from "ws";
import type { Limits } from "../../config/limits.js";
import type { Caller, Swarm } from "../../stock/swarm.js";
import {
  announceMessage,
  isId,
  isNode,
  parseTrackerMessage,
  readSignal,
  signalFields,
  TRACKER_MESSAGE_BYTES,
  type Signal,
} from "../../stock/tracker-messages.js";
import type { JsonObject } from "../../util/json.js";
import { TokenBucket } from "../../util/token-bucket.js";
import type { Visitor } from "../websocket-door.js";

const INTERVAL_SECONDS = 120;
/** As many as a stock client makes. */
const OFFERS_PER_ANNOUNCE = 10;

interface Member extends Caller {
  /** Passes on another peer's signal. */
  tell(from: string, signal: Signal): void;
}

interface Room {
  swarm: Swarm;
  /** By peer id. Whoever has gone longest without an offer comes first. */
  members: Map<string, Member>;
}

/** One socket, and who it is in each room. */
interface Guest extends Visitor {
  seats: Map<Room, Member>;
  send(text: string): void;
}

/** The tracker at `/announce`. It knows the node's own swarms only, and the node is in each. */
export class TrackerServer {
  readonly #rooms = new Map<unknown, Room>();

  constructor(
    private readonly peerId: string,
    swarms: readonly Swarm[],
    private readonly limits: Pick<Limits, "offersPerMinute">,
  ) {
    for (const swarm of swarms) this.#rooms.set(swarm.infoHash, { swarm, members: new Map() });
  }

  /** Takes over a socket, and returns the reader of its messages. */
  accept(websocket: WebSocket, visitor: Visitor): (data: Buffer) => void {
    const guest: Guest = {
      ...visitor,
      seats: new Map(),
      // A signal that waits is soon worthless, so one who does not read misses it.
      send: (text) => websocket.bufferedAmount < TRACKER_MESSAGE_BYTES && websocket.send(text),
    };
    const rate = new TokenBucket(this.limits.offersPerMinute, 60_000, performance.now());
    websocket.once("close", () => this.#rooms.forEach((room) => leave(room, guest)));
    return (data) => {
      if (websocket.readyState !== websocket.OPEN) return;
      if (rate.take(performance.now()) > 0) {
        return websocket.close(1008, 'TooMany: the limit "offersPerMinute" is reached');
      }
      const message = parseTrackerMessage(data) ?? {};
      const failure = this.#handle(guest, message);
      if (failure === undefined) return;
      const about = isId(message.info_hash) && { action: "announce", info_hash: message.info_hash };
      guest.send(JSON.stringify({ ...about, "failure reason": failure }));
    };
  }

  /** Returns what is wrong with the message, if anything. */
  #handle(guest: Guest, message: JsonObject): string | void {
    const { action, info_hash: infoHash, peer_id: peerId, event } = message;
    if (action === "scrape") return guest.send(this.#scrape([infoHash].flat()));
    if (action !== "announce") return "send an announce or a scrape, as JSON of at most 64 KiB";
    const room = this.#rooms.get(infoHash);
    if (room === undefined) return "this tracker serves its node's own topic and name only";
    if (!isId(peerId) || peerId === this.peerId) return "peer_id must be 20 characters of your own";

    if (event === "stopped") {
      leave(room, guest);
    } else if (message.answer) {
      return this.#passAnswer(room, this.#seat(room, guest, peerId), message);
    } else {
      const offers = Array.isArray(message.offers) ? message.offers : [];
      const signals = offers.slice(0, OFFERS_PER_ANNOUNCE).flatMap((it) => readSignal(it) ?? []);
      this.#passOffers(room, this.#seat(room, guest, peerId), signals);
    }
    const reply = { interval: INTERVAL_SECONDS, ...counts(room) };
    guest.send(announceMessage(room.swarm.infoHash, reply));
  }

  /** A page that was reloaded comes back under its old peer id, and takes the old socket's place. */
  #seat(room: Room, guest: Guest, peerId: string): Member {
    let member = guest.seats.get(room);
    if (member?.peerId !== peerId) {
      leave(room, guest);
      const tell = (from: string, signal: Signal): void =>
        guest.send(
          announceMessage(room.swarm.infoHash, { peer_id: from, ...signalFields(signal) }),
        );
      const send = (signal: Signal): void => tell(this.peerId, signal);
      const address = guest.proxied ? undefined : guest.address;
      member = { peerId, source: guest.address, address, tell, send };
      guest.seats.set(room, member);
    }
    room.members.set(peerId, member);
    return member;
  }

  #passOffers({ swarm, members }: Room, from: Member, offers: Signal[]): void {
    if (!isNode(from.peerId) && swarm.welcome(from, offers[0])) offers.shift();
    // A hybrid client dials whatever it is offered, so nobody but the node may offer to it.
    if (swarm.passive) return;
    const chosen: Member[] = [];
    for (const member of members.values()) {
      if (chosen.length === offers.length) break;
      if (member !== from) chosen.push(member);
    }
    chosen.forEach((member, at) => {
      members.delete(member.peerId);
      members.set(member.peerId, member);
      member.tell(from.peerId, offers[at] as Signal);
    });
  }

  #passAnswer({ swarm, members }: Room, from: Member, message: JsonObject): string | void {
    const answer = readSignal(message);
    const to = message.to_peer_id;
    if (!answer || !isId(to)) return "an answer needs an sdp, an offer_id and a to_peer_id";
    if (to === this.peerId) swarm.hear(from, answer);
    else if (!swarm.passive) members.get(to)?.tell(from.peerId, answer);
  }

  #scrape(infoHashes: unknown[]): string {
    const files = [...this.#rooms.values()]
      .filter(({ swarm }) => infoHashes.includes(swarm.infoHash))
      .map((room) => [room.swarm.infoHash, { ...counts(room), downloaded: 0 }] as const);
    return JSON.stringify({ action: "scrape", files: Object.fromEntries(files) });
  }
}

function leave(room: Room, { seats }: Guest): void {
  const member = seats.get(room);
  seats.delete(room);
  if (member && room.members.get(member.peerId) === member) room.members.delete(member.peerId);
}

/** In BitTorrent's words, the node has everything and its clients do not. */
function counts({ members }: Room): JsonObject {
  return { complete: 1, incomplete: members.size };
}
