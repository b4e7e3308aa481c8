import * as http from "node:http";
import * as https from "node:https";
import type { Socket } from "node:net";
import type { SecureContextOptions } from "node:tls";
import type { Config } from "../config/schema.js";
import { AddressRanges, plainAddress } from "./addresses.js";
import { Admission } from "./admission.js";
import { readCertificate } from "./certificate.js";
import { WebSocketOrPlainRequest } from "./upgrades.js";

export type PublicServer = http.Server | https.Server;

/** Sockets beyond the limits on connections, so that a full node can still say that it is. */
const SPARE_SOCKETS = 1000;
const SPARE_SOCKETS_PER_ADDRESS = 64;

/** The server of the public port. With a domain, it is given its certificate later. */
export function createPublicServer(config: Config): PublicServer {
  return createBoundedServer(config, config.domain ? {} : readCertificate(config)?.pair);
}

/** An HTTP server with bounds on sockets that have not said what they want. */
export function createBoundedServer(
  config: Config,
  certificate?: SecureContextOptions,
): PublicServer {
  const { handshakeMs, requestMs, connections, connectionsPerAddress } = config.limits;
  const options: http.ServerOptions = {
    IncomingMessage: WebSocketOrPlainRequest,
    headersTimeout: handshakeMs,
    requestTimeout: Math.max(requestMs, handshakeMs),
    connectionsCheckingInterval: Math.min(1000, handshakeMs),
  };
  const server = certificate
    ? https.createServer({ ...options, ...certificate, handshakeTimeout: handshakeMs })
    : http.createServer(options);
  server.maxConnections = connections + SPARE_SOCKETS;

  const proxies = new AddressRanges(config.trustedProxies);
  const sockets = new Admission({
    connections: Infinity,
    connectionsPerAddress: connectionsPerAddress + SPARE_SOCKETS_PER_ADDRESS,
  });
  server.on("connection", (socket: Socket) => {
    const address = plainAddress(socket.remoteAddress ?? "");
    if (proxies.has(address)) return;
    const leave = sockets.enter(address);
    if (typeof leave === "string") socket.destroy();
    else socket.once("close", leave);
  });
  return server;
}
