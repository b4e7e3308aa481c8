import { messageBytes } from "../config/limits.js";
import type { Source } from "../hooks/verifiers.js";
import {
  EXTENSIONS,
  type CloseReason,
  type ErrorMessage,
  type KeyMessage,
  type PingMessage,
  type PutMessage,
  type QueryMessage,
  type Reply,
  type Request,
  type ServerEntry,
  type ToolDbMessage,
} from "../protocol/messages.js";
import { parseRequest } from "../protocol/parse-request.js";
import { refuse } from "../protocol/results.js";
import { itemOf } from "../record/facts.js";
import { Frame, freshId } from "../relay/frames.js";
import { InFlight, type InFlightTotals } from "../relay/in-flight.js";
import type { Keys } from "../relay/reads.js";
import type { Relay } from "../relay/relay.js";
import type { Channel, Session } from "../relay/session.js";
import type { Feed, Subscriber } from "../relay/subscriptions.js";
import type { Echoes } from "../stock/echoes.js";
import type { KeyLists } from "../stock/key-lists.js";
import type { StockPeers } from "../stock/peers.js";
import { putFrame } from "../stock/put-frame.js";
import { serverFeed, type StockViews } from "../stock/views.js";
import { STORE_AWAY, StoreFailure, type Held } from "../store/store.js";
import { andThen, run, wait, type Maybe, type Steps } from "../util/maybe.js";
import { backlogPage, PAGE_BYTES } from "./backlog.js";
import { listReply } from "./list-reply.js";
import { NOSTR_CLIENT, refuseNostr } from "./nostr-client.js";
import { readHead } from "./oversized.js";
import { partsOf } from "./parts.js";
import { Broadcaster, type Audience } from "./broadcasts.js";
import { Calls } from "./calls.js";
import { RecordList } from "./record-list.js";

/** What all sessions of a node have in common. */
export interface Shared {
  relay: Relay;
  /** This node and the nodes it knows, for `pong`. This node comes first. */
  servers(): ServerEntry[];
  inFlight: InFlightTotals;
  recordsFeed: Feed;
  audience: Audience;
  views: StockViews;
  echoes: Echoes;
  stockPeers: StockPeers;
  keyLists: KeyLists;
}

/**
 * The form in which a client gets a record: what a stock client should see at the key, the signed
 * record for a stock server to merge, or the signed record with a cursor.
 */
type Format = "view" | "server" | "records";

const NO_KEY = (): boolean => false;

export function errorFrame(result: ErrorMessage["result"], message: string, re?: string): Frame {
  return Frame.of({ type: "error", id: freshId(), to: [], re, result, message });
}

/** The classic protocol for one connection, whatever carries it. */
export class ClassicSession implements Session, Subscriber {
  delivered = 0;
  readonly inFlight: InFlight;
  private readonly relay: Relay;
  private format: Format = "view";
  /** Whether the client takes a large document in several messages. */
  #pages = false;
  /** Whether it takes a long message in pieces. */
  #parts = false;
  readonly #calls: Calls;
  readonly #prefixes = new Set<string>();
  #broadcaster: Broadcaster | undefined;

  constructor(
    private readonly shared: Shared,
    private readonly channel: Channel,
    private readonly source: Source,
  ) {
    this.relay = shared.relay;
    this.inFlight = new InFlight(shared.inFlight, channel, shared.relay.config.limits);
    this.#calls = new Calls(shared.relay, this, source);
  }

  get feed(): Feed {
    if (this.format === "server") return serverFeed;
    return this.format === "view" ? this.shared.views.feed : this.shared.recordsFeed;
  }

  get subscriptions(): number {
    return this.#prefixes.size;
  }

  farewell(reason: CloseReason, message: string): Frame {
    return errorFrame(reason, message);
  }

  send(frame: Frame): void {
    const parts = this.#parts ? partsOf(frame) : undefined;
    if (parts) for (const part of parts) this.channel.send(part);
    else this.channel.send(frame);
  }

  handle(text: string): boolean {
    const parsed = parseRequest(text);
    if (parsed.kind === "malformed") {
      const nostr = refuseNostr(text);
      if (nostr) this.relay.cuts.add("message", this.source.address, NOSTR_CLIENT);
      const frames = nostr ?? [errorFrame("InvalidData", parsed.problem, parsed.id)];
      for (const frame of frames) this.send(frame);
      return false;
    }
    this.relay.hooks.idListeners.trigger(parsed.message as ToolDbMessage);
    if (parsed.kind === "request") this.#dispatch(parsed.message, text.length);
    else if (parsed.message.type === "queryAck") {
      this.shared.stockPeers.listed(this, parsed.message);
    }
    return true;
  }

  refuseOversized(start: string, problem: string): boolean {
    const { type, id, key, author, forgiven } = readHead(start);
    if (id !== undefined && (type === "put" || type === "crdtPut")) {
      const refusal = refuse("TooLarge", problem);
      this.relay.report(refusal, this.source, { k: key, a: author });
      this.#reply({ type: "putAck", id, to: [], ...refusal });
    } else if (forgiven) {
      this.send(errorFrame("TooLarge", problem, id));
    }
    return forgiven;
  }

  withhold(start: string, problem: string): Frame {
    const { id, key } = readHead(start);
    this.relay.cuts.add("message", this.source.address, key ? `${key}: ${problem}` : problem);
    return errorFrame("TooLarge", problem, id);
  }

  end(): void {
    this.shared.stockPeers.delete(this);
    this.#broadcaster?.end();
    this.#calls.end();
    for (const prefix of this.#prefixes) this.#unsubscribe(prefix);
  }

  #dispatch(message: Request, size: number): void {
    const { relay, inFlight } = this;
    const { id } = message;
    // A database that is away costs the request, and not the connection.
    const after: InFlight["after"] = (sees, size, read) =>
      inFlight.after(sees, size, () =>
        read()?.catch((error: unknown) => {
          if (!(error instanceof StoreFailure)) throw error;
          this.send(errorFrame("StorageFailed", STORE_AWAY, id));
        }),
      );
    switch (message.type) {
      case "ping":
        return this.#ping(message);
      case "put":
      case "crdtPut":
        return inFlight.put(
          (message.data as PutMessage["data"] | null)?.k,
          size,
          this.#put(message),
        );
      case "get":
      case "crdtGet":
        return after(
          (key) => key === message.key,
          size,
          () => run(this.#get(message)),
        );
      case "subscribe":
        return after(NO_KEY, size, () => run(this.#subscribe(message)));
      case "unsubscribe":
        return this.#unsubscribe(message.key);
      case "query":
        return after(
          (key) => key.startsWith(message.key),
          size,
          () => this.#query(message),
        );
      case "list":
        return after(
          (key) => key.startsWith(message.key),
          size,
          () => andThen(run(listReply(relay, message)), (frame) => this.send(frame)),
        );
      case "backlog":
        return after(NO_KEY, size, () =>
          andThen(run(backlogPage(relay, message)), (frame) => this.send(frame)),
        );
      case "broadcast":
      case "listen":
      case "unlisten": {
        const own = (this.#broadcaster ??= new Broadcaster(this.shared, this, this.source));
        return after(NO_KEY, size, () => own.handle(message));
      }
      case "function":
        return after(() => true, size, this.#calls.admit(message));
      case "functionNext":
      case "functionCancel":
      case "challenge":
        return this.#calls.control(message);
    }
  }

  #ping({ id, peer, isServer, extensions, clientId }: PingMessage): void {
    const { config, policy } = this.relay;
    if ((peer?.topic ?? config.topic) !== config.topic) {
      return this.channel.close("WrongTopic", `this node serves the topic ${config.topic}`);
    }
    const servers = this.shared.servers();
    this.#reply({
      type: "pong",
      id,
      to: [],
      // Stock peers name each other by the end of their address.
      clientId: servers[0]?.address.slice(-20) ?? "",
      isServer: true,
      servers,
      extensions: EXTENSIONS,
      pow: policy.config.pow,
      messageBytes: messageBytes(config.limits),
      time: this.relay.now(),
      expiring: policy.config.rules.flatMap(({ prefix, ttlSeconds }) => (ttlSeconds ? prefix : [])),
    });
    // A later ping cannot undo what an earlier one has set up.
    if (this.format !== "view") return;
    if (extensions?.includes("records")) {
      this.format = "records";
      this.#pages = extensions.includes("pages");
      this.#parts = extensions.includes("parts");
    } else if (isServer === true && config.stockServers) {
      this.format = "server";
      this.shared.stockPeers.addServer(this);
      this.#follow("");
    } else if (clientId !== undefined) {
      this.shared.stockPeers.addClient(this);
    }
  }

  async #put({ id, data }: PutMessage): Promise<void> {
    const outcome = await this.relay.put(data, this.source, { isEcho: this.shared.echoes.matches });
    this.#reply({ type: "putAck", id, to: [], ...outcome });
    if (outcome.ok) this.shared.stockPeers.answered(this, id);
  }

  *#get({ type, id, key }: KeyMessage): Steps<void> {
    const { reads } = this.relay;
    let held = yield* wait(reads.held(key));
    const asked =
      !held &&
      this.shared.stockPeers.ask(
        this,
        type === "get" ? type : "crdtGet",
        key,
        this.format !== "records",
      );
    if (asked) held = yield* wait(asked.then(() => reads.held(key)));
    if (this.format === "records") return yield* wait(this.#sendRecords(id, held));
    // For a stock client, a miss is silence. Its `getCrdt` never returns once it is handed a value
    // that is no list of changes.
    if (!held || (type !== "get" && held.newest.c === null)) return;
    this.send(putFrame(type === "get" ? "put" : "crdtPut", id, yield* wait(reads.view(held))));
  }

  #query({ id, key, after, limit }: QueryMessage): Maybe<void> {
    const { relay, source, channel } = this;
    const page = relay.query(key, after ?? undefined, limit);
    const reply = ({ keys, more }: Keys): void =>
      this.#reply({ type: "queryAck", id, to: [], keys, ...(more && { more }) });
    if (this.format === "records" || (after ?? limit) != null) return andThen(page, reply);
    const asker = {
      id: source.id,
      messageBytes: channel.messageBytes,
      ready: () => this.inFlight.inTurn(() => !channel.closed),
      reply(list: Keys) {
        const cut = `only the first ${list.keys.length} keys under "${key.slice(0, 200)}" were listed`;
        if (list.more) relay.cuts.add("keys", source.address, cut);
        reply(list);
      },
    };
    return andThen(page, (first) => this.shared.keyLists.answer(asker, key, first));
  }

  /** Each further page waits until the client has read what it was sent. */
  #sendRecords(id: string, held: Held | undefined, after?: string): Maybe<void> {
    const bytes = this.#pages ? PAGE_BYTES : Infinity;
    return andThen(held ? this.relay.reads.rows(held, bytes, after) : [], (rows) => {
      const last = rows.at(-1)?.head;
      const list = new RecordList().addRows(rows);
      const more = held && last && list.length >= bytes && last.seq !== held.newest.seq;
      this.send(list.toFrame(id, more ? { more } : {}));
      if (!more || this.channel.closed) return;
      return this.inFlight.inTurn(() =>
        andThen(this.relay.reads.held(held.key), (now) => this.#sendRecords(id, now, itemOf(last))),
      );
    });
  }

  *#subscribe({ id, key }: KeyMessage): Steps<void> {
    const { store, config, reads } = this.relay;
    const { keyBytes, stockFactor, totalSubscriptions } = config.limits;
    if (Buffer.byteLength(key) > keyBytes) {
      return this.send(errorFrame("TooLarge", `a prefix may have at most ${keyBytes} bytes`, id));
    }
    // A stock client cannot unsubscribe, and hears no error.
    const generous =
      this.format !== "records" && this.relay.subscriptions.size < totalSubscriptions;
    const subscriptions = config.limits.subscriptions * (generous ? stockFactor : 1);
    if (this.#prefixes.size >= subscriptions && !this.#prefixes.has(key)) {
      const message = `a connection may have at most ${subscriptions} subscriptions`;
      this.relay.cuts.add("subscription", this.source.address, message);
      return this.send(errorFrame("TooMany", message, id));
    }
    this.#follow(key);
    if (this.format !== "records") {
      for (const frame of yield* wait(this.shared.views.current(key, id))) this.send(frame);
      return;
    }
    const cursor = store.cursors.at(store.seq);
    // A client that takes pages asks for what it lacks.
    const held = this.#pages ? undefined : yield* wait(reads.held(key));
    if (held) yield* wait(this.#sendRecords(id, held));
    this.#reply({ type: "subscribeAck", id, to: [], cursor });
  }

  #follow(prefix: string): void {
    if (this.#prefixes.has(prefix)) return;
    this.#prefixes.add(prefix);
    this.relay.subscriptions.add(prefix, this);
  }

  #unsubscribe(prefix: string): void {
    if (this.#prefixes.delete(prefix)) this.relay.subscriptions.delete(prefix, this);
  }

  #reply(message: Reply): void {
    this.send(Frame.of(message));
  }
}
