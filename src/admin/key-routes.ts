import { send, sendJson, type Routes } from "../network/http.js";
import type { Relay } from "../relay/relay.js";

const PAGE_KEYS = 50;

/** What the status page's key browser reads. Keys travel in the query, never in the path. */
export function keyRoutes(relay: Pick<Relay, "query" | "reads">): Routes {
  return {
    "/api/keys": {
      async GET(_request, response, { searchParams }) {
        const after = searchParams.get("after") ?? undefined;
        sendJson(
          response,
          200,
          await relay.query(searchParams.get("prefix") ?? "", after, PAGE_KEYS),
        );
      },
    },
    "/api/record": {
      async GET(_request, response, { searchParams }) {
        const json = await relay.reads.json(searchParams.get("key") ?? "");
        send(response, 200, "application/json", json ?? "null");
      },
    },
  };
}
