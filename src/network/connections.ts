import { throttled, type LogLine } from "../log.js";
import type { Presence } from "../plugins/presence.js";
import type { Relay } from "../relay/relay.js";
import type { Protocol } from "../relay/session.js";
import { within } from "../util/time.js";
import { Admission } from "./admission.js";
import { BANNED } from "./ban-guard.js";
import type { Bans } from "./bans.js";
import { Budget } from "./budget.js";
import { Connection, type ClientLoad, type Link } from "./connection.js";
import { Outboxes } from "./outbox.js";

/** Every client connection, over all transports. */
export class Connections {
  readonly outboxes: Outboxes;
  /** What has been received and not yet handled. */
  readonly unread: Budget;
  /** Counts each libp2p stream as the connection that it is, since each has limits of its own. */
  readonly admission: Admission;
  readonly logClose: LogLine;
  readonly logFault: LogLine;
  /** Those that are open, or closed with messages still to handle, and how each leaves. */
  readonly #all = new Map<Connection, () => void>();
  #emptied: (() => void) | undefined;

  constructor(
    readonly relay: Pick<Relay, "config" | "log">,
    readonly protocol: Protocol,
    private readonly bans: Bans,
    private readonly presence?: Pick<Presence, "opened" | "closed">,
  ) {
    bans.on("ban", () => this.#all.forEach((_leave, connection) => this.#enforceBans(connection)));
    this.outboxes = new Outboxes(relay.config.limits);
    this.unread = new Budget(relay.config.limits.totalUnreadBytes);
    this.admission = new Admission(relay.config.limits);
    this.logClose = throttled(relay.log, "info");
    this.logFault = throttled(relay.log, "error");
  }

  open(link: Link, address: string): Connection {
    const connection = new Connection(this, link, address);
    this.#all.set(connection, this.admission.add(address));
    this.presence?.opened(connection.source);
    if (this.#emptied) sayGoodbye(connection);
    this.#enforceBans(connection);
    return connection;
  }

  clients(): ClientLoad[] {
    return [...this.#all.keys()].filter(({ closed }) => !closed).map(({ load }) => load);
  }

  count(transport: Link["transport"]): number {
    return [...this.#all.keys()].filter(
      ({ link, closed }) => !closed && link.transport === transport,
    ).length;
  }

  /** A connection that takes no more messages has answered its last. */
  settled(connection: Connection): void {
    sayGoodbye(connection);
    this.#all.get(connection)?.();
    this.#all.delete(connection);
    this.presence?.closed(connection.source);
    if (this.#all.size === 0) this.#emptied?.();
  }

  /** Closes each connection once it has its answers, and all that remain after `ms`. */
  async drain(ms: number): Promise<void> {
    const emptied = new Promise<void>((resolve) => (this.#emptied = resolve));
    for (const connection of this.#all.keys()) connection.drain();
    if (this.#all.size > 0) await within(ms, "draining", emptied).catch(() => {});
    for (const connection of this.#all.keys()) sayGoodbye(connection);
  }

  #enforceBans(connection: Connection): void {
    if (this.bans.hasAddress(connection.address)) connection.close("Banned", BANNED);
  }
}

function sayGoodbye(connection: Connection): void {
  connection.close("ShuttingDown", "the node is shutting down");
}
