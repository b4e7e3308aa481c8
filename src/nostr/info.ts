// The relay information document of NIP-11.
import type { IncomingMessage, ServerResponse } from "node:http";
import { messageBytes } from "../config/limits.js";
import { VERSION } from "../package.js";
import { MAX_CLOCK_LEAD_MS } from "../record/check.js";
import type { Relay } from "../relay/relay.js";
import { MAX_ID_LENGTH } from "./session.js";

type Handler = (
  request: IncomingMessage,
  response: ServerResponse,
  url: URL,
) => void | Promise<void>;

const TYPE = "application/nostr+json";

const ANY_ORIGIN = {
  "access-control-allow-origin": "*",
  "access-control-allow-headers": "*",
  "access-control-allow-methods": "GET",
};

/** The handlers of `/`. Whoever does not ask for the document gets `page`. */
export function infoHandlers(
  relay: Relay,
  pubkey: string,
  page: Handler | undefined,
): Record<"OPTIONS" | "GET", Handler> {
  return {
    OPTIONS(_request: IncomingMessage, response: ServerResponse): void {
      response.writeHead(204, ANY_ORIGIN).end();
    },
    async GET(request: IncomingMessage, response: ServerResponse, url: URL): Promise<void> {
      response.setHeader("vary", "accept");
      if (page && !request.headers.accept?.includes(TYPE)) {
        await page(request, response, url);
      } else {
        response.writeHead(200, { "content-type": TYPE, ...ANY_ORIGIN });
        response.end(JSON.stringify(describe(relay, pubkey)));
      }
    },
  };
}

function describe(
  { config: { topic, limits, serverName }, policy }: Relay,
  pubkey: string,
): object {
  return {
    name: serverName ?? topic,
    description: `A Tool Db node for the topic ${topic}`,
    // Tool Db's own relay gives its key as `pubkey`, and NIP-11 as `self`.
    pubkey,
    self: pubkey,
    supported_nips: [1, 11],
    software: "tooldb-node",
    version: VERSION,
    limitation: {
      max_message_length: messageBytes(limits),
      max_subscriptions: limits.subscriptions,
      max_filters: limits.filters,
      max_subid_length: MAX_ID_LENGTH,
      min_pow_difficulty: policy.config.pow * 4,
      created_at_upper_limit: MAX_CLOCK_LEAD_MS / 1000,
      auth_required: false,
      payment_required: false,
      restricted_writes: true,
    },
  };
}
