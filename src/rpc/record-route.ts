// `GET /api/KEY` is RPC's `get` under another name, and shares its bounds.
import type { IncomingMessage, ServerResponse } from "node:http";
import { sendJson } from "../network/http.js";
import type { Exchange } from "./exchanges.js";

export async function sendRecord(
  exchange: Exchange,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const key = keyOf(request.url ?? "");
  if (key === undefined) return sendJson(response, 400, { msg: "the key must be percent-encoded" });
  const call = { jsonrpc: "2.0", id: 1, method: "get", params: { key } };
  const reply = String(await exchange.answer(JSON.stringify(call)));
  const { result, error } = JSON.parse(reply) as { result?: unknown; error?: { message: string } };
  response.setHeader("cache-control", "no-cache");
  if (error) sendJson(response, 503, { msg: error.message });
  else sendJson(response, result ? 200 : 404, result ?? { msg: "not found" });
}

/** From the path as it was sent: a parsed URL has lost the dots of a key such as `a/../b`. */
function keyOf(target: string): string | undefined {
  try {
    return decodeURIComponent(target.replace(/^\/api\/|\?.*/g, ""));
  } catch {
    return undefined;
  }
}
