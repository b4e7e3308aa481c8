// The admin port. Outside the console it only reads, and has no password: it counts on who can reach it.
import { createServer } from "node:http";
import { isIP, type AddressInfo } from "node:net";
import type { Logger } from "pino";
import type { Config } from "../config/schema.js";
import type { LogLine } from "../log.js";
import { loopback, plainAddress } from "../network/addresses.js";
import { listen, router, send, sendJson, type Routes } from "../network/http.js";
import type { Relay } from "../relay/relay.js";
import { assetRoutes, confine, readAsset, scriptsAndStyles } from "./assets.js";
import { History, type HistoryComponents } from "./history.js";
import { keyRoutes } from "./key-routes.js";
import { localUrl } from "./local-url.js";
import { metricsHandler, type MetricsComponents } from "./metrics.js";

export type AdminComponents = HistoryComponents &
  MetricsComponents & {
    log: Logger;
    logFault: LogLine;
    relay: Pick<Relay, "query" | "reads">;
    consoleRoutes: Routes;
  };

export interface AdminServer {
  url: string;
  close(): void;
}

const MAX_CONNECTIONS = 100;

export async function serveAdmin(
  components: AdminComponents,
  { adminHost, limits }: Pick<Config, "adminHost" | "limits">,
  port: number,
): Promise<AdminServer> {
  const { log, logFault } = components;
  const server = createServer().setTimeout(limits.requestMs);
  server.maxConnections = MAX_CONNECTIONS;
  await listen(server, adminHost, port, "--admin-port");
  const onLoopback = loopback.has(plainAddress((server.address() as AddressInfo).address));

  const history = new History(components);
  const handle = router(adminRoutes(components, history), logFault);
  server.on("request", (request, response) => {
    confine(response);
    // On a network, Prometheus may know the node by any name.
    const scrape = !onLoopback && request.url === "/metrics";
    if (scrape || isSafeHost(request.headers.host, adminHost)) handle(request, response);
    else send(response, 403, "text/plain", "Ask for this port as localhost, or by IP address.\n");
  });

  const url = localUrl("http", server);
  log.info({ url }, "serving metrics and the status page");
  if (!onLoopback) {
    log.warn(`The admin port is on ${adminHost} and has no password. Keep it private.`);
  }
  return {
    url,
    close() {
      history.close();
      server.close().closeAllConnections();
    },
  };
}

function adminRoutes(components: AdminComponents, history: History): Routes {
  return {
    "/": {
      GET: (_request, response) => send(response, 200, "text/html", readAsset("status/index.html")),
    },
    ...assetRoutes(["status", "console"].flatMap(scriptsAndStyles)),
    "/metrics": { GET: metricsHandler(components) },
    "/api/status": {
      GET: async (_request, response) => sendJson(response, 200, await components.status()),
    },
    "/api/history": { GET: (_request, response) => sendJson(response, 200, history.samples) },
    ...keyRoutes(components.relay),
    ...components.consoleRoutes,
  };
}

/**
 * Any web page can point its own name at 127.0.0.1, and then read that port as its own origin.
 * It cannot make the browser send another name, so only names that no stranger controls pass.
 */
function isSafeHost(header: string | undefined, adminHost: string): boolean {
  const [, ipv6, name = ""] = /^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(header ?? "") ?? [];
  const known = ["localhost", adminHost.toLowerCase()];
  return isIP(ipv6 ?? name) !== 0 || known.includes(name.toLowerCase());
}
