import { WebSocket } from "ws";
import { MISSED_PINGS, type Limits } from "../../config/limits.js";
import type { LogLine } from "../../log.js";
import type { Swarm } from "../../stock/swarm.js";
import {
  announceMessage,
  isId,
  isNode,
  parseTrackerMessage,
  readSignal,
  signalFields,
  TRACKER_MESSAGE_BYTES,
} from "../../stock/tracker-messages.js";
import { messageOf } from "../../util/errors.js";
import { isObject, type JsonObject } from "../../util/json.js";
import { backoff } from "../../util/time.js";

export interface TrackerStatus {
  url: string;
  /** `connected` once it has accepted an announce; `waiting` between two attempts. */
  state: "connecting" | "connected" | "waiting";
  /** The other peers that it reports for this node's topic and name. */
  peers: number;
  problem: string | null;
}

export interface TrackerClientComponents {
  peerId: string;
  swarms: readonly Swarm[];
  logProblem: LogLine;
}

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 120_000;
/** How often a passive swarm's size is asked for. A change means a client that waits for an offer. */
const SCRAPE_MS = 4000;
const DEFAULT_INTERVAL_MS = 30_000;
const MAX_INTERVAL_MS = 24 * 3_600_000;
const MAX_PROBLEM_LENGTH = 200;

/** What one socket knows of one swarm. */
interface Seat {
  swarm: Swarm;
  peers: number;
  /** The tracker's `min interval` forbids an announce before this time. */
  earliest: number;
  /** The next announce, or the end of the wait for a reply to the last. */
  timer?: NodeJS.Timeout;
  awaitsReply: boolean;
}

/** Keeps the node announced at someone else's tracker. */
export class TrackerClient {
  #socket: WebSocket | undefined;
  #seats: Seat[] = [];
  #state: TrackerStatus["state"] = "connecting";
  #problem: string | null = null;
  #failures = 0;
  #connectedAt = 0;
  #retry: NodeJS.Timeout | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #scrape: NodeJS.Timeout | undefined;

  constructor(
    private readonly components: TrackerClientComponents,
    private readonly url: string,
    private readonly limits: Pick<Limits, "handshakeMs" | "pingIntervalMs">,
  ) {
    this.#connect();
  }

  get status(): TrackerStatus {
    const peers = this.#seats.reduce((sum, seat) => sum + seat.peers, 0);
    return { url: this.url, state: this.#state, peers, problem: this.#problem };
  }

  close(): void {
    const timers = this.#seats.splice(0).map(({ timer }) => timer);
    for (const timer of [...timers, this.#retry, this.#heartbeat, this.#scrape])
      clearTimeout(timer);
    this.#socket?.removeAllListeners().on("error", ignore).terminate();
    this.#socket = this.#scrape = undefined;
  }

  #connect(): void {
    const { handshakeMs, pingIntervalMs } = this.limits;
    const options = { maxPayload: TRACKER_MESSAGE_BYTES, perMessageDeflate: false };
    const socket = (this.#socket = new WebSocket(this.url, options));
    let unanswered = 0;
    this.#state = "connecting";
    this.#connectedAt = performance.now();
    this.#retry = setTimeout(() => this.#fail("it does not accept the connection"), handshakeMs);
    socket.on("error", (error) => this.#fail(messageOf(error) || "it cannot be reached"));
    socket.on("close", () => this.#fail("it closed the connection"));
    socket.on("pong", () => (unanswered = 0));
    socket.on("message", (data: Buffer) => this.#receive(parseTrackerMessage(data) ?? {}));
    socket.on("open", () => {
      clearTimeout(this.#retry);
      this.#heartbeat = setInterval(() => {
        if (unanswered++ < MISSED_PINGS) socket.ping();
        else this.#fail("it answers no ping");
      }, pingIntervalMs);
      const { swarms } = this.components;
      this.#seats = swarms.map((swarm) => ({ swarm, peers: 0, earliest: 0, awaitsReply: false }));
      for (const seat of this.#seats) void this.#announce(seat, { event: "started" });
    });
  }

  #fail(cause: string): void {
    this.close();
    const problem = cause.slice(0, MAX_PROBLEM_LENGTH);
    if (problem !== this.#problem) {
      this.components.logProblem({ url: this.url, problem }, "a tracker failed");
    }
    this.#problem = problem;
    this.#state = "waiting";
    // One that answers and then hangs up is not called again at once.
    if (performance.now() - this.#connectedAt > MAX_RETRY_MS) this.#failures = 0;
    const pauseMs = backoff(this.#failures++, FIRST_RETRY_MS, MAX_RETRY_MS);
    this.#retry = setTimeout(() => this.#connect(), pauseMs);
  }

  async #announce(seat: Seat, fields: JsonObject = {}): Promise<void> {
    clearTimeout(seat.timer);
    seat.earliest = Infinity;
    const offers = (await seat.swarm.offers(seat.peers)).map(signalFields);
    if (!this.#seats.includes(seat)) return;
    seat.awaitsReply = true;
    seat.timer = setTimeout(() => this.#fail("it answers no announce"), this.limits.handshakeMs);
    this.#send(seat, { ...fields, numwant: offers.length, offers });
  }

  #send({ swarm }: Seat, fields: JsonObject): void {
    const { peerId } = this.components;
    this.#socket?.send(announceMessage(swarm.infoHash, { peer_id: peerId, ...fields }));
  }

  #receive(message: JsonObject): void {
    const seat = this.#seats.find(({ swarm }) => swarm.infoHash === message.info_hash);
    const { peer_id: peerId, files, "failure reason": failure } = message;
    const signal = readSignal(message);
    if (seat && signal) {
      // Nodes meet over libp2p.
      if (!isId(peerId) || isNode(peerId)) return;
      seat.swarm.hear(
        {
          peerId,
          source: this.url,
          send: (reply) => {
            if (!this.#seats.includes(seat)) return;
            this.#send(seat, { to_peer_id: peerId, ...signalFields(reply) });
          },
        },
        signal,
      );
    } else if (typeof failure === "string") {
      // At other times it is about a scrape, or an answer to a peer that has left.
      if (this.#seats.some((each) => each.awaitsReply)) this.#fail(`it says: ${failure}`);
    } else if (seat?.awaitsReply) {
      this.#accepted(seat, message);
    } else if (isObject(files)) {
      this.#scraped(files, message.flags);
    }
  }

  #accepted(seat: Seat, reply: JsonObject): void {
    this.#state = "connected";
    this.#problem = null;
    const minMs = milliseconds(reply["min interval"]) ?? 0;
    const intervalMs = Math.max(minMs, milliseconds(reply.interval) ?? DEFAULT_INTERVAL_MS);
    clearTimeout(seat.timer);
    seat.awaitsReply = false;
    seat.peers = otherPeers(reply);
    seat.earliest = performance.now() + minMs;
    seat.timer = setTimeout(() => void this.#announce(seat), intervalMs);
    if (seat.swarm.passive && !this.#scrape) this.#scrapeLater(seat, SCRAPE_MS);
  }

  #scrapeLater({ swarm }: Seat, ms: number): void {
    clearTimeout(this.#scrape);
    const message = JSON.stringify({ action: "scrape", info_hash: swarm.infoHash });
    this.#scrape = setTimeout(() => this.#socket?.send(message), ms);
  }

  #scraped(files: JsonObject, flags: unknown): void {
    const seat = this.#seats.find(({ swarm }) => swarm.passive);
    const counts = seat && files[seat.swarm.infoHash];
    if (!seat || !isObject(counts)) return;
    const asked = isObject(flags) ? milliseconds(flags.min_request_interval) : 0;
    this.#scrapeLater(seat, Math.max(SCRAPE_MS, asked ?? 0));
    const now = performance.now();
    if (otherPeers(counts) === seat.peers || now < seat.earliest) return;
    seat.peers = otherPeers(counts);
    void this.#announce(seat);
  }
}

function milliseconds(seconds: unknown): number | undefined {
  const valid = typeof seconds === "number" && seconds > 0;
  return valid ? Math.min(Math.ceil(seconds) * 1000, MAX_INTERVAL_MS) : undefined;
}

function otherPeers({ complete, incomplete }: JsonObject): number {
  const counts = [complete, incomplete].filter(Number.isSafeInteger) as number[];
  return Math.max(
    0,
    counts.reduce((sum, count) => sum + count, -1),
  );
}

function ignore(): void {}
