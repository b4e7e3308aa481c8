import type { Limits } from "../config/limits.js";
import type { Relay } from "../relay/relay.js";
import { sendJson, type Routes } from "./http.js";

/** What a node tells anyone about itself. */
export interface NodeInfo {
  peerId: string;
  addresses: string[];
  /** The address that its plugins sign with. */
  account: string;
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
  const { store } = components.relay;
  return {
    "/healthz": {
      GET(_request, response) {
        if (!store.failure) return sendJson(response, 200, { ok: true });
        sendJson(response, 503, { ok: false, result: "StorageFailed" });
      },
    },
    "/info": {
      GET(_request, response) {
        response.setHeader("access-control-allow-origin", "*");
        sendJson(response, 200, components.info());
      },
    },
  };
}
