// Replies are built around stored JSON, which is never parsed to be sent.
import { randomBytes } from "node:crypto";
import type { Reply } from "../protocol/messages.js";

/** One outgoing message. A transport keeps its encoding here, so it is made once for everyone. */
export class Frame {
  websocket: Buffer | undefined;
  prefixed: Buffer | undefined;

  constructor(readonly text: string) {}

  static of(message: Reply): Frame {
    return new Frame(JSON.stringify(message));
  }
}

const run = randomBytes(6).toString("base64url");
let counter = 0;

/** A stock client drops a message whose type and id it has seen, even from an earlier run. */
export function freshId(): string {
  return `${run}-${(counter++).toString(36)}`;
}

export function putFrame(type: "put" | "crdtPut", id: string, json: string): Frame {
  return new Frame(`{"type":"${type}","id":${JSON.stringify(id)},"to":[],"data":${json}}`);
}

/** Gathers the lists of a `records` message. */
export class RecordList {
  readonly #signed: string[] = [];
  readonly #vouched: string[] = [];
  length = 0;

  add(json: string, hashMatches: boolean): this {
    (hashMatches ? this.#signed : this.#vouched).push(json);
    this.length += Buffer.byteLength(json);
    return this;
  }

  toFrame(id: string, fields: { cursor?: string; after?: string } = {}): Frame {
    const envelope = JSON.stringify({ type: "records", id, to: [], ...fields }).slice(0, -1);
    const vouched = this.#vouched.length > 0 ? `,"vouched":[${this.#vouched.join()}]` : "";
    return new Frame(`${envelope},"records":[${this.#signed.join()}]${vouched}}`);
  }
}
