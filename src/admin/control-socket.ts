// The command line talks to a running node with JSON over HTTP, on a socket in the repo.
import { rmSync } from "node:fs";
import { createServer, request, type IncomingMessage } from "node:http";
import { dirname } from "node:path";
import { json } from "node:stream/consumers";
import { isMainThread } from "node:worker_threads";
import type { LogLine } from "../log.js";
import { router, sendJson, type Routes } from "../network/http.js";
import { codeOf, messageOf, UserError } from "../util/errors.js";
import { socketAddress } from "./socket-address.js";

/** What a running node can be asked, by name. A `UserError` reaches the caller as it is. */
export type ControlMethods = Record<string, (params: never) => unknown>;

export class NotRunningError extends UserError {}

/** The caller holds the repo's lock, so a socket that is already there is a dead node's. */
export async function serveControl(
  path: string,
  methods: ControlMethods,
  logFault: LogLine,
): Promise<() => void> {
  const routes: Routes = {};
  for (const [name, method] of Object.entries(methods)) {
    routes[`/${name}`] = {
      async POST(request, response) {
        try {
          sendJson(response, 200, { result: await method((await json(request)) as never) });
        } catch (error) {
          if (!(error instanceof UserError)) logFault({ err: error }, `${name} met a fault`);
          sendJson(response, 400, { error: messageOf(error) });
        }
      },
    };
  }
  const server = createServer({ requestTimeout: 0 }, router(routes, logFault));
  rmSync(path, { force: true });
  const { socketPath, release } = socketAddress(path);
  await new Promise<void>((resolve, reject) => {
    server.on("error", reject);
    // The socket is made inside this call, and must not be open to others for an instant.
    // A worker thread may not set the mask, and has only the repo's own mode to rely on.
    const umask = isMainThread ? process.umask(0o177) : undefined;
    server.listen(socketPath, resolve);
    if (umask !== undefined) process.umask(umask);
  });
  return () => {
    server.close();
    server.closeAllConnections();
    release();
  };
}

/** Rejects with a `NotRunningError` if no node listens on the socket. */
export async function callControl<T>(
  path: string,
  method: string,
  params: object = {},
): Promise<T> {
  let release = (): void => {};
  try {
    const address = socketAddress(path);
    release = address.release;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const { socketPath } = address;
      request({ socketPath, method: "POST", path: `/${method}`, agent: false }, resolve)
        .on("error", reject)
        .end(JSON.stringify(params));
    });
    if (response.statusCode === 404) {
      throw new UserError(`The running node does not know "${method}". Restart it.`);
    }
    const { result, error } = (await json(response)) as { result: T; error?: string };
    if (error !== undefined) throw new UserError(error);
    return result;
  } catch (error) {
    throw explain(error, dirname(path));
  } finally {
    release();
  }
}

function explain(error: unknown, repo: string): unknown {
  switch (codeOf(error)) {
    case "ENOENT":
    case "ECONNREFUSED":
      return new NotRunningError(`No node is running on ${repo}. Start one, or check --repo.`);
    case "EACCES":
      return new UserError(`The node on ${repo} is another user's. Run this as that user.`);
    case "ECONNRESET":
    case "EPIPE":
      return new UserError(`The node on ${repo} stopped before it answered. Run this again.`);
    default:
      return error;
  }
}
