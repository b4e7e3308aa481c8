import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { messageBytes } from "../config/limits.js";
import type { Config } from "../config/schema.js";
import { AddressRanges, clientAddress } from "../network/addresses.js";
import { send, type Handler, type Routes } from "../network/http.js";
import { allowsOrigin } from "../network/origins.js";
import { refused, type RpcError, type RpcRefusalCode } from "./errors.js";
import type { Exchange, Exchanges } from "./exchanges.js";
import { sendRecord } from "./record-route.js";

/** For a request that was not read whole. Any other has status 200, whatever its reply says. */
const STATUS: Partial<Record<RpcRefusalCode, number>> = { Timeout: 408, TooLarge: 413 };

/** `rpc` takes JSON-RPC. `records` serves `/api/KEY` as Tool Db's own server does. */
export function httpMethods(
  exchanges: Exchanges,
  config: Config,
): Record<"rpc" | "records", Routes[string]> {
  const { origins, limits } = config;
  const proxies = new AddressRanges(config.trustedProxies);
  const pipelines = new WeakMap<Socket, Set<Exchange>>();

  const admitOrigin = ({ headers: { origin } }: IncomingMessage, to: ServerResponse): boolean => {
    to.setHeader("vary", "origin");
    if (!allowsOrigin(origins, origin)) {
      send(to, 403, "text/plain", "This origin is not allowed\n");
      return false;
    }
    if (origin) to.setHeader("access-control-allow-origin", origins.includes("*") ? "*" : origin);
    return true;
  };

  /** A response that waits behind another hears nothing of its socket's end. */
  const pipelineOf = (socket: Socket): Set<Exchange> => {
    const pipeline = pipelines.get(socket) ?? new Set();
    if (!pipelines.has(socket)) socket.once("close", () => pipeline.forEach((each) => each.end()));
    pipelines.set(socket, pipeline);
    return pipeline;
  };

  const begin = (request: IncomingMessage, response: ServerResponse): Exchange | undefined => {
    const { socket } = request;
    if (socket.destroyed || !admitOrigin(request, response)) return undefined;
    const pipeline = pipelineOf(socket);
    const exchange = exchanges.begin(socket, clientAddress(request, proxies), () =>
      socket.destroy(),
    );
    response.once("close", () => pipeline.delete(exchange) && exchange.end());
    if (pipeline.add(exchange).size > limits.callsInFlight) {
      const limit = `at most ${limits.callsInFlight} requests may wait on one connection`;
      exchange.refuse(refused("TooMany", limit));
    }
    return exchange;
  };

  const preflight =
    (method: string): Handler =>
    (request, response) => {
      if (!admitOrigin(request, response)) return;
      response.writeHead(204, {
        "access-control-allow-methods": method,
        "access-control-allow-headers": "content-type",
        "access-control-max-age": "7200",
      });
      response.end();
    };

  const POST: Handler = async (request, response) => {
    const exchange = begin(request, response);
    if (!exchange) return;
    const body = await readBody(request, exchange, messageBytes(limits));
    if (typeof body !== "string") {
      const status = (body.data && STATUS[body.data.result]) ?? 503;
      if (status === 408) response.setHeader("connection", "close");
      return send(response, status, "application/json", body.reply());
    }
    const reply = await exchange.answer(body);
    if (reply === undefined) response.writeHead(204).end();
    else send(response, 200, "application/json", reply);
  };

  const GET: Handler = async (request, response) => {
    const exchange = begin(request, response);
    if (exchange) await sendRecord(exchange, request, response);
  };

  return {
    rpc: { OPTIONS: preflight("POST"), POST },
    records: { OPTIONS: preflight("GET"), GET },
  };
}

/** The rest of a refused body is thrown away as it comes, so that its sender gets to hear why. */
function readBody(
  request: IncomingMessage,
  exchange: Exchange,
  maxBytes: number,
): Promise<string | RpcError> {
  const { signal } = exchange;
  const chunks: Buffer[] = [];
  let bytes = 0;
  const limit = (size: number): void => {
    if (size <= maxBytes) return;
    exchange.refuse(refused("TooLarge", `a request may have at most ${maxBytes} bytes`));
  };
  return new Promise((resolve) => {
    limit(Number(request.headers["content-length"] ?? 0));
    if (signal.aborted) return resolve(signal.reason as RpcError);
    signal.addEventListener("abort", () => resolve(signal.reason as RpcError));
    request.on("data", (chunk: Buffer) => {
      if (signal.aborted) return void chunks.splice(0);
      chunks.push(chunk);
      limit((bytes += chunk.length));
      exchange.received(chunk.length);
    });
    request.on("end", () => resolve(Buffer.concat(chunks.splice(0)).toString()));
  });
}
