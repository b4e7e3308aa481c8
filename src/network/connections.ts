import { throttled, type LogLine } from "../log.js";
import type { Relay } from "../relay/relay.js";
import { within } from "../util/time.js";
import { Connection, type Link } from "./connection.js";
import { Outboxes } from "./outbox.js";

/** Every client connection, over all transports. */
export class Connections {
  readonly outboxes: Outboxes;
  readonly logClose: LogLine;
  readonly logFault: LogLine;
  /** Those that are open, or closed with messages still to handle. */
  readonly #all = new Set<Connection>();
  #emptied: (() => void) | undefined;

  constructor(readonly relay: Relay) {
    this.outboxes = new Outboxes(relay.config.limits);
    this.logClose = throttled(relay.log, "info");
    this.logFault = throttled(relay.log, "error");
  }

  open(link: Link, address: string): Connection {
    const connection = new Connection(this, link, address);
    this.#all.add(connection);
    if (this.#emptied) sayGoodbye(connection);
    return connection;
  }

  count(transport: Link["transport"]): number {
    return [...this.#all].filter(({ link, closed }) => !closed && link.transport === transport)
      .length;
  }

  /** A connection that takes no more messages may have answered its last. */
  settled(connection: Connection): void {
    if (!connection.idle) return;
    sayGoodbye(connection);
    this.#all.delete(connection);
    if (this.#all.size === 0) this.#emptied?.();
  }

  /** Closes each connection once it has its answers, and all that remain after `ms`. */
  async drain(ms: number): Promise<void> {
    const emptied = new Promise<void>((resolve) => (this.#emptied = resolve));
    for (const connection of this.#all) {
      connection.drain();
      this.settled(connection);
    }
    if (this.#all.size > 0) await within(ms, "draining", emptied).catch(() => {});
    this.#all.forEach(sayGoodbye);
  }
}

function sayGoodbye(connection: Connection): void {
  connection.close("ShuttingDown", "the node is shutting down");
}
