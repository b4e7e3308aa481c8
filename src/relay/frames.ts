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
