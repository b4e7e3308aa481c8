// "tooldb-node/client", and the bundle that a node serves as /client.js.
import { Client } from "./client.js";
import type { Settings } from "./options.js";
import { dialWebSocket, websocketUrl, type Peer } from "./websocket.js";

export * from "./exports.js";

export interface ToolDbOptions extends Partial<Settings> {
  /** The nodes to use, one at a time and in this order: URLs, or stock's `{ host, port }`. */
  peers?: Peer[];
  /** Whether peers given as `{ host, port }` use TLS. Port 443 always does. */
  ssl?: boolean;
}

/** A Tool Db client over WebSocket. It connects at once, and stays connected until `close`. */
export class ToolDb extends Client {
  constructor({ peers = ["ws://localhost:8080"], ssl = false, ...options }: ToolDbOptions = {}) {
    const urls = [peers].flat().map((peer) => websocketUrl(peer, ssl));
    super(dialWebSocket, urls, { ...options, peers, ssl });
  }
}
