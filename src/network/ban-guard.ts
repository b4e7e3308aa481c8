import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { AddressRanges, clientAddress } from "./addresses.js";
import type { Bans } from "./bans.js";
import { rejectSocket, send } from "./http.js";

export const BANNED = "this address is banned";

/** Keeps banned addresses from the public HTTP port, whatever route or protocol they ask for. */
export class BanGuard {
  readonly #proxies: AddressRanges;
  /** Each upgraded socket, with its client's address. */
  readonly #upgraded = new Map<Duplex, string>();

  constructor(
    private readonly bans: Bans,
    trustedProxies: readonly string[],
  ) {
    this.#proxies = new AddressRanges(trustedProxies);
    // In the next turn, so that a client's connection can first say why it ends.
    bans.on("ban", () => setImmediate(() => this.#cut()));
  }

  /** Answers the request itself if it is not to pass. */
  admitsRequest(request: IncomingMessage, response: ServerResponse): boolean {
    if (!this.bans.hasAddress(clientAddress(request, this.#proxies))) return true;
    response.setHeader("connection", "close");
    send(response, 403, "text/plain", `Banned: ${BANNED}\n`);
    return false;
  }

  /** Answers the upgrade itself if it is not to pass. A later ban ends a socket that has passed. */
  admitsUpgrade(request: IncomingMessage, socket: Duplex): boolean {
    const address = clientAddress(request, this.#proxies);
    if (this.bans.hasAddress(address)) {
      rejectSocket(socket, 403, `Banned: ${BANNED}`);
      return false;
    }
    if (!socket.destroyed) this.#watch(socket, address);
    return true;
  }

  #watch(socket: Duplex, address: string): void {
    this.#upgraded.set(socket, address);
    socket.on("close", () => this.#upgraded.delete(socket));
  }

  #cut(): void {
    for (const [socket, address] of this.#upgraded) {
      if (this.bans.hasAddress(address)) socket.destroy();
    }
  }
}
