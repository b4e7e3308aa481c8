import { messageBytes } from "../config/limits.js";
import type { Source } from "../hooks/verifiers.js";
import {
  EXTENSIONS,
  type CloseReason,
  type ErrorMessage,
  type KeyMessage,
  type PingMessage,
  type PutMessage,
  type Reply,
  type Request,
  type ToolDbMessage,
} from "../protocol/messages.js";
import { parseRequest } from "../protocol/parse-request.js";
import { backlogPage, listRecords } from "./backlog.js";
import { Frame, freshId, putFrame } from "./frames.js";
import { InFlight } from "./in-flight.js";
import type { Relay } from "./relay.js";
import type { Format, Subscriber } from "./subscriptions.js";

/** What a session needs of its connection. */
export interface Channel {
  send(frame: Frame): void;
  close(reason: CloseReason, message: string): void;
  /** A fault of ours. It costs this connection. */
  fail(error: unknown): void;
  /** Some work has finished, so the session may have room again. */
  progress(): void;
  /** Runs a read in the connection's own turn, once there is room for its reply. */
  defer(read: () => void): void;
}

export function errorFrame(result: ErrorMessage["result"], message: string, re?: string): Frame {
  return Frame.of({ type: "error", id: freshId(), to: [], re, result, message });
}

/** The Tool Db protocol for one connection, whatever carries it. */
export class Session implements Subscriber {
  format: Format = "view";
  delivered = 0;
  readonly inFlight: InFlight;
  readonly #prefixes = new Set<string>();

  constructor(
    private readonly relay: Relay,
    private readonly channel: Channel,
    private readonly source: Source,
  ) {
    this.inFlight = new InFlight(relay, channel);
  }

  get subscriptions(): number {
    return this.#prefixes.size;
  }

  send(frame: Frame): void {
    this.channel.send(frame);
  }

  /** Returns whether the message was well-formed. */
  handle(text: string): boolean {
    const parsed = parseRequest(text);
    if (parsed.kind === "malformed") {
      this.send(errorFrame("InvalidData", parsed.problem, parsed.id));
      return false;
    }
    this.relay.hooks.idListeners.trigger(parsed.message as ToolDbMessage);
    if (parsed.kind === "request") this.#dispatch(parsed.message, text.length);
    else if (parsed.message.type === "queryAck") {
      this.relay.stockServers.answered(this, parsed.message.id);
    }
    return true;
  }

  end(): void {
    this.relay.stockServers.delete(this);
    for (const prefix of this.#prefixes) this.#unsubscribe(prefix);
  }

  #dispatch(message: Request, size: number): void {
    const { relay, inFlight } = this;
    const { id } = message;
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
        return inFlight.after(
          (key) => key === message.key,
          size,
          () => this.#get(message),
        );
      case "subscribe":
        return this.#subscribe(message);
      case "unsubscribe":
        return this.#unsubscribe(message.key);
      case "query":
        return inFlight.after(
          (key) => key.startsWith(message.key),
          size,
          () => {
            const { keys, more } = relay.query(
              message.key,
              message.after ?? undefined,
              message.limit,
            );
            this.#reply({ type: "queryAck", id, to: [], keys, ...(more && { more }) });
          },
        );
      case "backlog":
        return this.send(backlogPage(relay.store, relay.reads, message, relay.config.limits));
      case "function":
        return inFlight.after(
          () => true,
          size,
          async () => {
            const result = await relay.hooks.functions.call(
              message.function,
              message.args,
              this.source,
            );
            this.#reply({ type: "functionReturn", id, to: [], ...result });
          },
        );
    }
  }

  #ping({ id, peer, isServer, extensions }: PingMessage): void {
    const { config, policy, stockServers } = this.relay;
    if ((peer?.topic ?? config.topic) !== config.topic) {
      return this.channel.close("WrongTopic", `this node serves the topic ${config.topic}`);
    }
    const servers = this.relay.servers();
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
    });
    // A later ping cannot undo what an earlier one has set up.
    if (this.format !== "view") return;
    if (extensions?.includes("records")) {
      this.format = "records";
    } else if (isServer === true && config.stockServers) {
      this.format = "server";
      stockServers.add(this);
      this.#follow("");
    }
  }

  async #put({ id, data }: PutMessage): Promise<void> {
    const outcome = await this.relay.put(data, this.source);
    this.#reply({ type: "putAck", id, to: [], ...outcome });
    if (outcome.ok && this.format === "server") this.relay.stockServers.answered(this, id);
  }

  #get({ type, id, key }: KeyMessage): Promise<void> | void {
    const { config, reads, stockServers } = this.relay;
    const answer = (): void => this.#sendKey(type === "get" ? "put" : "crdtPut", id, key);
    // A server's own question is not passed on, or two of them would ask each other without end.
    const canAsk = stockServers.anyConnected && this.format !== "server";
    if (!canAsk || reads.heads(key).length > 0) return answer();
    if (Buffer.byteLength(key) > config.limits.keyBytes) return answer();
    const question = stockServers.ask(type === "get" ? type : "crdtGet", key);
    // A stock client waits on a miss anyway. Ours is not held up by a server that only listens.
    if (this.format === "records" && !stockServers.anyResponsive) return answer();
    return stockServers.answerTo(question).then(answer);
  }

  /** For a stock client, a miss is silence. */
  #sendKey(type: PutMessage["type"], id: string, key: string): void {
    const { store, reads } = this.relay;
    if (this.format === "records")
      return this.send(listRecords(store, reads.heads(key)).toFrame(id));
    // A stock `getCrdt` never returns once it is handed a value that is no list of changes.
    if (type === "crdtPut" && reads.heads(key).at(-1)?.c === null) return;
    const json = reads.json(key);
    if (json !== undefined) this.send(putFrame(type, id, json));
  }

  #subscribe({ id, key }: KeyMessage): void {
    const { store, config, reads, stockViews } = this.relay;
    const { keyBytes, subscriptions } = config.limits;
    if (Buffer.byteLength(key) > keyBytes) {
      return this.send(errorFrame("TooLarge", `a prefix may have at most ${keyBytes} bytes`, id));
    }
    if (this.#prefixes.size >= subscriptions && !this.#prefixes.has(key)) {
      const message = `a connection may have at most ${subscriptions} subscriptions`;
      return this.send(errorFrame("TooMany", message, id));
    }
    this.#follow(key);
    if (this.format !== "records") {
      return stockViews.current(key, id).forEach((frame) => this.send(frame));
    }
    if (reads.heads(key).length > 0) this.#sendKey("put", id, key);
    this.#reply({ type: "subscribeAck", id, to: [], cursor: store.cursors.at(store.seq) });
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
