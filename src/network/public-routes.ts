import { readFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import type { Limits } from "../config/limits.js";
import { packageFile } from "../package.js";
import type { Relay } from "../relay/relay.js";
import { sha256 } from "../util/native.js";
import { send, sendJson, type Handler, type Routes } from "./http.js";

/** What a node tells anyone about itself. */
export interface NodeInfo {
  peerId: string;
  addresses: string[];
  /** The address that its plugins sign with. */
  account: string;
  dialect: "classic" | "nostr";
  topic: string;
  pow: number;
  version: string;
  limits: Limits;
}

export interface PublicComponents {
  relay: Relay;
  info(): NodeInfo;
}

export function publicRoutes(components: PublicComponents): Routes {
  const { store, readiness } = components.relay;
  return {
    "/healthz": {
      GET(_request, response) {
        if (!store.failure) return sendJson(response, 200, { ok: true });
        sendJson(response, 503, { ok: false, result: "StorageFailed" });
      },
    },
    "/readyz": {
      GET(_request, response) {
        const result = store.failure ? "StorageFailed" : readiness.waiting && "CatchingUp";
        sendJson(response, result ? 503 : 200, { ok: !result, result });
      },
    },
    "/client.js": { GET: clientScript("dist/client.js") },
    "/client-ethereum.js": { GET: clientScript("dist/client-ethereum.js") },
    "/client-encryption.js": { GET: clientScript("dist/client-encryption.js") },
    "/info": {
      GET(_request, response) {
        response.setHeader("access-control-allow-origin", "*");
        sendJson(response, 200, components.info());
      },
    },
  };
}

/** Serves a file of the browser client, which is read when it is first asked for. */
function clientScript(file: string): Handler {
  let script: { plain: string; gzipped: Buffer; etag: string } | undefined;
  return async ({ headers }, response) => {
    if (script === undefined) {
      const plain = await readFile(packageFile(file), "utf8");
      script ??= { plain, gzipped: gzipSync(plain), etag: `W/"${sha256(plain).slice(0, 32)}"` };
    }
    // A browser loads a module from another origin only with this.
    response.setHeader("access-control-allow-origin", "*");
    response.setHeader("cache-control", "no-cache").setHeader("etag", script.etag);
    response.setHeader("vary", "accept-encoding");
    if (headers["if-none-match"]?.includes(script.etag)) return void response.writeHead(304).end();
    const gzip = /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/.test(headers["accept-encoding"] ?? "");
    if (gzip) response.setHeader("content-encoding", "gzip");
    send(response, 200, "text/javascript", gzip ? script.gzipped : script.plain);
  };
}
