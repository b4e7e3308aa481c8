import { existsSync, readdirSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { TLSSocket } from "node:tls";
import { send, type Routes } from "../network/http.js";
import type { NodeInfo } from "../network/public-routes.js";
import { packageFile } from "../package.js";
import { assetRoutes, confine, readAsset } from "./assets.js";

/** The public port's `/`: what this node is, and how to connect. It tells no more than `/info`. */
export function landingRoutes(node: { info(): NodeInfo; url: string }): Routes {
  return {
    ...assetRoutes(["landing/style.css", "landing/main.js"]),
    ...manualRoutes(),
    "/": {
      GET(request, response) {
        const { peerId, addresses, topic, pow, version, limits } = node.info();
        const url = urlOf(request) ?? node.url;
        const page = fill(readAsset("landing/index.html"), {
          url,
          script: `${url.replace(/^ws/, "http")}/client.js`,
          peerId,
          addresses: addresses.join("\n"),
          topic,
          pow: pow === 0 ? "none" : `${pow} leading ${pow === 1 ? "zero" : "zeros"}`,
          recordBytes: limits.recordBytes.toLocaleString("en"),
          version,
        });
        confine(response);
        send(response, 200, "text/html", page);
      },
    },
  };
}

/** The manual of this very version, as the Markdown that it is. */
function manualRoutes(): Routes {
  const folder = packageFile("docs");
  const routes: Routes = {};
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    if (!name.endsWith(".md")) continue;
    routes[`/docs/${name}`] = {
      GET: (_request, response) => send(response, 200, "text/plain", readAsset(`../docs/${name}`)),
    };
  }
  return routes;
}

/** The URL as this visitor sees the node. In a browser, the page's script knows it for certain. */
function urlOf({ socket, headers }: IncomingMessage): string | undefined {
  const secure = socket instanceof TLSSocket || headers["x-forwarded-proto"] === "https";
  return URL.parse(`${secure ? "wss" : "ws"}://${headers.host ?? ""}`)?.origin;
}

/** Puts each text, as text, where the template has its name in double braces. */
function fill(template: string, texts: Record<string, string>): string {
  return template.replace(/\{\{(\w+)\}\}/g, (_match, name: string) =>
    (texts[name] ?? "").replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`),
  );
}
