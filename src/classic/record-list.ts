import type { ListAckMessage, RecordsMessage } from "../protocol/messages.js";
import { Frame } from "../relay/frames.js";
import type { Row } from "../store/store.js";

/** Gathers the lists of a `records` message from stored JSON, which is never parsed to be sent. */
export class RecordList {
  readonly #signed: string[] = [];
  readonly #vouched: string[] = [];
  length = 0;

  add(json: string, hashMatches: boolean): this {
    (hashMatches ? this.#signed : this.#vouched).push(json);
    this.length += Buffer.byteLength(json);
    return this;
  }

  addRows(rows: readonly Row[]): this {
    for (const { head, json } of rows) this.add(json, !head.vouched);
    return this;
  }

  toFrame(id: string, fields: Partial<RecordsMessage | ListAckMessage> = {}): Frame {
    const envelope = JSON.stringify({ type: "records", id, to: [], ...fields }).slice(0, -1);
    const vouched = this.#vouched.length > 0 ? `,"vouched":[${this.#vouched.join()}]` : "";
    return new Frame(`${envelope},"records":[${this.#signed.join()}]${vouched}}`);
  }
}
