import { IncomingMessage } from "node:http";

/**
 * A request whose `Upgrade` counts only if it asks for a WebSocket. Node hands every other one,
 * such as the `h2c` of `curl --http2`, to the `upgrade` listener too, where it has no answer.
 */
export class WebSocketOrPlainRequest extends IncomingMessage {
  /** Not a field with a value: the base class sets `upgrade` before such a field exists. */
  declare private asksUpgrade: boolean;

  get upgrade(): boolean {
    if (!this.asksUpgrade) return false;
    return this.method === "CONNECT" || this.headers.upgrade?.toLowerCase() === "websocket";
  }

  set upgrade(asks: boolean) {
    this.asksUpgrade = asks;
  }
}
