import type { ToolDb } from "tool-db";
import { indexedDbStorage } from "../client/indexed-db.js";
import { Link, LINK_DEFAULTS, type LinkOwner } from "../client/link.js";
import { Outbox, OUTBOX_DEFAULTS, type OutboxOwner, type Write } from "../client/outbox.js";
import { Saved } from "../client/storage.js";
import { dialWebSocket } from "../client/websocket.js";
import type { PongMessage, Reply } from "../protocol/messages.js";
import { refuse, type Outcome, type Refusal } from "../protocol/results.js";
import { isBound, type SignedRecord } from "../record/record.js";
import { signRecord } from "../record/sign.js";
import { messageOf } from "../util/errors.js";

export interface ServerEvents {
  ping(): Promise<string>;
  up(server: Server, pong: PongMessage): void;
  message(server: Server, message: Reply): void;
  down(server: Server): void;
  refused(record: SignedRecord, refusal: Pick<Refusal, "result" | "message">): void;
}

const CLOSE_MS = 2000;

/** One of a stock client's `peers`: the connection to it, and the writes that it has yet to get. */
export class Server implements LinkOwner, OutboxOwner {
  readonly link: Link;
  readonly outbox: Outbox;
  /** What it called itself in its last pong. */
  clientId = "";

  constructor(
    private readonly db: ToolDb,
    url: string,
    private readonly events: ServerEvents,
  ) {
    const { storageName, topic } = db.options;
    const name = `${storageName} outbox ${topic} ${url}`;
    const storage = new Saved(indexedDbStorage(name), (error) => db.logger("outbox:", error));
    this.link = new Link(dialWebSocket, [url], this, LINK_DEFAULTS);
    this.outbox = new Outbox(this.link, storage, this, OUTBOX_DEFAULTS);
  }

  get connected(): boolean {
    return this.link.pong !== undefined;
  }

  async start(): Promise<void> {
    await this.outbox.open();
    this.link.start();
  }

  async close(): Promise<void> {
    await this.outbox.close(CLOSE_MS);
    this.link.close();
  }

  ping(): Promise<string> {
    return this.events.ping();
  }

  up(pong: PongMessage): void {
    this.clientId = pong.clientId;
    this.outbox.connected();
    this.events.up(this, pong);
  }

  message(message: Reply): void {
    if (message.type === "putAck") this.outbox.acknowledged(message);
    // Later pongs answer the heartbeat, and are nothing to the app.
    if (message.type !== "pong") this.events.message(this, message);
  }

  down(cause: string): void {
    this.db.logger("disconnected:", cause);
    this.events.down(this);
  }

  unreachable(cause: string): void {
    this.db.logger("cannot connect:", cause);
  }

  /**
   * An Ethereum account gives equal values in one millisecond the very same signature, which a node
   * takes for a copy onto another key. Signed anew with its key bound in, the record is its own.
   */
  mend(write: Write, { result }: Refusal): boolean {
    const { userAccount, options } = this.db;
    const { record } = write;
    if (result !== "KeyMismatch" || isBound(record) || record.a !== userAccount.getAddress()) {
      return false;
    }
    const signer = { address: record.a, sign: (hash: string) => userAccount.signData(hash) };
    signRecord(signer, record, options.pow ?? 0).then(
      (bound) => this.outbox.resend(write, bound),
      (error) => this.outbox.settle(write, refuse(result, messageOf(error))),
    );
    return true;
  }

  settled({ record }: Write, outcome: Outcome): void {
    if (!outcome.ok) this.events.refused(record, outcome);
  }
}
