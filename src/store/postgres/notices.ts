// Passes texts between the nodes of a database as notices, which are never stored and can be lost.
import { rowsOf, type Send } from "./connection.js";
import { list } from "./tables.js";

export const CHANNEL = "tooldb";

export interface NoticeComponents {
  send: Send;
  /** This node's name, without a space. */
  id: string;
  /** The same at all nodes of a store. Stores in other schemas of the database share the channel. */
  store(): string;
  told(text: string): void;
}

/** A notice may have 8,000 bytes. */
const PIECE = 7800;
/** What would wait beyond this is dropped. */
const WAITING_LENGTH = 4 * 1024 * 1024;

/** Texts go out in batches, cut into pieces. A statement's notices arrive in a row, or not at all. */
export class Notices {
  #waiting = "";
  #sending = false;
  #pieces: string[] = [];

  constructor(private readonly components: NoticeComponents) {}

  tell(text: string): void {
    if (this.#waiting.length < WAITING_LENGTH) this.#waiting += `${text}\n`;
    if (!this.#sending) void this.#sendAll();
  }

  /** Returns whether the notice was a piece. */
  take(payload: string): boolean {
    const [sender, store, number, count, piece] = payload.split(" ");
    if (piece === undefined) return false;
    const { components } = this;
    if (sender === components.id || store !== components.store()) return true;
    if (number === "0") this.#pieces = [];
    if (Number(number) !== this.#pieces.length || this.#pieces.push(piece) < Number(count))
      return true;
    const lines = Buffer.from(this.#pieces.splice(0).join(""), "base64").toString();
    for (const text of lines.split("\n").slice(0, -1)) components.told(text);
    return true;
  }

  async #sendAll(): Promise<void> {
    const { components } = this;
    this.#sending = true;
    while (this.#waiting !== "") {
      const whole = Buffer.from(this.#waiting).toString("base64");
      this.#waiting = "";
      const length = Math.ceil(whole.length / PIECE);
      const payloads = Array.from({ length }, (_, at) => {
        const piece = whole.slice(at * PIECE, (at + 1) * PIECE);
        return [components.id, components.store(), at, length, piece].join(" ");
      });
      await rowsOf(
        components.send,
        (sql) => sql`select pg_notify(${CHANNEL}, unnest(${list(sql, payloads)}))`,
      ).catch(() => (this.#waiting = ""));
    }
    this.#sending = false;
  }
}
