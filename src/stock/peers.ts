// Stock servers and stock clients hold records of their own, and are asked for what the node lacks.
import type { Config } from "../config/schema.js";
import type { LogLine } from "../log.js";
import { freshId } from "../relay/frames.js";
import type { Reads } from "../relay/reads.js";
import { BoundedCache } from "../util/bounded-cache.js";
import type { JsonObject } from "../util/json.js";
import { TokenBucket } from "../util/token-bucket.js";
import { Collector, question, type Holder, type Stockpile } from "./collector.js";

/** A stock client gives up on a `get` after a second. */
const ANSWER_MS = 800;
const CLIENTS_PER_MISS = 3;
/** Clients pass a question on, also to other nodes. Asking each key only so often ends the circle. */
const ASK_AGAIN_MS = 10_000;
const REMEMBERED_MISSES = 10_000;

interface Miss {
  at: number;
  answered: Promise<void>;
}

export class StockPeers {
  readonly #servers = new Set<Holder>();
  /** The servers that have answered something. */
  readonly #responsive = new Set<Holder>();
  readonly #collectors = new Map<Holder, Collector>();
  /** The clients that have answered something, longest unasked first. Hybrid clients never do. */
  readonly #clients = new Map<Holder, TokenBucket>();
  readonly #misses = new BoundedCache<string, Miss>(REMEMBERED_MISSES);
  readonly #asked = new Map<string, () => void>();
  readonly #stockpile: Stockpile = { bytes: 0 };

  constructor(
    private readonly reads: Pick<Reads, "held">,
    private readonly logFault: LogLine,
    private readonly config: Config,
  ) {}

  /** A stock server meets a miss with silence, but shows that it listens by answering any query. */
  addServer(server: Holder): void {
    this.#servers.add(server);
    const id = freshId();
    server.send(question("query", id, id));
  }

  addClient(client: Holder): void {
    const { trackers, webrtcPort, limits } = this.config;
    const { askClients = trackers.length > 0 || webrtcPort !== undefined } = this.config;
    if (!askClients || this.#collectors.has(client)) return;
    const collector = new Collector(client, this.reads, this.#stockpile, limits);
    this.#collectors.set(client, collector);
    collector.collect().catch((err: unknown) => this.logFault({ err }, "asking a client failed"));
  }

  delete(peer: Holder): void {
    this.#collectors.get(peer)?.stop();
    for (const peers of [this.#servers, this.#responsive, this.#collectors, this.#clients]) {
      peers.delete(peer);
    }
  }

  /**
   * Asks for a key that `asker` missed. Returns what to wait for, unless nobody was asked.
   * A stock client waits on a miss anyway. Ours is not held up by a server that only listens.
   */
  ask(asker: Holder, type: "get" | "crdtGet", key: string, waits: boolean): Promise<void> | void {
    // A server's own question is not passed on, or two of them would ask each other without end.
    if (this.#servers.has(asker) || this.#servers.size + this.#clients.size === 0) return;
    if (Buffer.byteLength(key) > this.config.limits.keyBytes) return;
    const now = performance.now();
    const earlier = this.#misses.get(key);
    const repeated = earlier !== undefined && now - earlier.at < ASK_AGAIN_MS;
    const clients = repeated ? [] : this.#pickClients(asker, now);
    const id = freshId();
    const frame = question(type, id, key);
    for (const peer of [...this.#servers, ...clients]) peer.send(frame);

    if (clients.length > 0) {
      const answered = this.#answerTo(id);
      this.#misses.set(key, { at: now, answered });
      return answered;
    }
    if ((waits ? this.#servers : this.#responsive).size > 0) return this.#answerTo(id);
    return earlier?.answered;
  }

  /** A peer has sent a `queryAck`. */
  listed(peer: Holder, { id, keys }: JsonObject): void {
    if (this.#servers.has(peer)) this.#responsive.add(peer);
    if (!this.#collectors.get(peer)?.listed(id, keys) || this.#clients.has(peer)) return;
    const { questionsPerSecond } = this.config.limits;
    this.#clients.set(peer, new TokenBucket(questionsPerSecond, 1000, performance.now()));
  }

  /** A peer's put with this id is on disk. */
  answered(peer: Holder, id: string): void {
    if (this.#servers.has(peer)) this.#responsive.add(peer);
    this.#asked.get(id)?.();
  }

  #pickClients(asker: Holder, now: number): Holder[] {
    const next: [Holder, TokenBucket][] = [];
    for (const entry of this.#clients) {
      if (entry[0] !== asker && next.push(entry) === CLIENTS_PER_MISS) break;
    }
    return next.flatMap(([client, rate]) => {
      this.#clients.delete(client);
      this.#clients.set(client, rate);
      if (rate.take(now) === 0) return client;
      rate.refund();
      return [];
    });
  }

  /** Resolves when someone has sent the record, or nobody did in time. */
  #answerTo(id: string): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.#asked.delete(id);
        resolve();
      };
      const timer = setTimeout(finish, ANSWER_MS);
      this.#asked.set(id, finish);
    });
  }
}
