// Small pieces that every HTTP server of the daemon shares.
import { STATUS_CODES, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo, Server } from "node:net";
import type { Duplex } from "node:stream";
import type { LogLine } from "../log.js";
import { codeOf, messageOf, UserError } from "../util/errors.js";

export type Handler = (
  request: IncomingMessage,
  response: ServerResponse,
  url: URL,
) => void | Promise<void>;

/** Handlers by path, then by method. `/name/*` takes all below it, and `GET` also answers `HEAD`. */
export type Routes = Record<string, Partial<Record<string, Handler>>>;

export function send(
  response: ServerResponse,
  status: number,
  type: string,
  body: string | Buffer,
): void {
  response.writeHead(status, {
    "content-type": `${type}; charset=utf-8`,
    "content-length": Buffer.byteLength(body),
    "x-content-type-options": "nosniff",
  });
  response.end(body);
}

export function sendJson(response: ServerResponse, status: number, value: unknown): void {
  send(response, status, "application/json", JSON.stringify(value));
}

export function router(
  routes: Routes,
  logFault: LogLine,
): (request: IncomingMessage, response: ServerResponse) => void {
  const route = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const url = URL.parse(`http://node${request.url}`);
    const paths = [request.url?.replace(/^(\/[^/?]+\/).*/, "$1*") ?? "", url?.pathname ?? ""];
    const methods = routes[paths.find((path) => Object.hasOwn(routes, path)) ?? ""];
    if (!url || !methods) return send(response, 404, "text/plain", "Not found\n");
    const handler = methods[request.method === "HEAD" ? "GET" : (request.method ?? "")];
    if (handler) return handler(request, response, url);
    response.setHeader("allow", Object.keys(methods).join(", "));
    send(response, 405, "text/plain", "Method not allowed\n");
  };
  return (request, response) => {
    route(request, response).catch((error: unknown) => {
      logFault({ err: error }, "a request met a fault");
      if (response.headersSent) response.destroy();
      else send(response, 500, "text/plain", "Internal error\n");
    });
  };
}

/** Answers on a socket that no `ServerResponse` stands for, and ends it. */
export function rejectSocket(socket: Duplex, status: number, message: string): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: text/plain`;
  socket.on("error", () => {});
  socket.end(`${head}\r\ncontent-length: ${message.length}\r\n\r\n${message}`, () =>
    socket.destroy(),
  );
}

/** Resolves with the port. `flag` is the one that chooses another. */
export function listen(server: Server, host: string, port: number, flag: string): Promise<number> {
  return new Promise((resolve, reject) => {
    server.on("error", (error) => reject(listenError(error, host, port, flag)));
    server.listen({ host, port, backlog: 4096 }, () =>
      resolve((server.address() as AddressInfo).port),
    );
  });
}

export function listenError(error: unknown, host: string, port: number, flag: string): UserError {
  const is = (code: string): boolean => codeOf(error) === code || messageOf(error).includes(code);
  if (is("EADDRINUSE")) {
    return new UserError(
      `Port ${port} is already in use. Stop what holds it, or choose another with ${flag}.`,
    );
  }
  if (is("EACCES")) {
    return new UserError(
      `This user may not listen on port ${port}. Choose one above 1023 with ${flag}.`,
    );
  }
  const cause = messageOf(error).split("\n")[0];
  return new UserError(`Cannot listen on ${host} (${cause}). Choose an address of this machine.`);
}
