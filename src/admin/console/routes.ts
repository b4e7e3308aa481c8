// The console's side of the admin port. A session's token travels in a header, never in a cookie:
// a browser would send a cookie along with another page's request, and to every port of localhost.
import type { IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import type { Logger } from "pino";
import { throttled } from "../../log.js";
import { plainAddress } from "../../network/addresses.js";
import { sendJson, type Routes } from "../../network/http.js";
import { UserError } from "../../util/errors.js";
import { parseJson } from "../../util/json.js";
import type { Actor, ConsoleMethods } from "./methods.js";
import type { SignIn } from "./sign-in.js";

export interface RouteComponents {
  audit: Logger;
  signIn: SignIn;
  methods: ConsoleMethods;
}

/** Room for a prefix and a key with every byte escaped. */
const MAX_BODY_BYTES = 32 * 1024;

class Denied extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function consoleRoutes({ audit, signIn, methods }: RouteComponents): Routes {
  const logDenial = throttled(audit, "warn");
  const routes: Routes = {};
  const add = (name: string, run: (request: IncomingMessage, by: Actor) => unknown): void => {
    routes[`/api/console/${name}`] = {
      async POST(request, response) {
        const from = plainAddress(request.socket.remoteAddress ?? "");
        try {
          if (isCrossOrigin(request)) throw new Denied(403, "Another origin may not ask this.");
          sendJson(response, 200, await run(request, { by: "console", from }));
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
          const denied = error instanceof Denied;
          if (denied) logDenial({ route: name, from, cause: error.message }, "console: denied");
          sendJson(response, denied ? error.status : 400, { error: error.message });
        }
      },
    };
  };

  add("sign-in", (request, actor) => {
    const session = signIn.redeem(tokenOf(request));
    if (!session) throw new Denied(401, "This link was used already, or has run out.");
    audit.info(actor, "console: signed in");
    return session;
  });
  add("sign-out", (request, actor) => {
    if (signIn.sessions.revoke(tokenOf(request))) audit.info(actor, "console: signed out");
    return {};
  });
  for (const [name, method] of Object.entries(methods)) {
    add(name, async (request, actor) => {
      if (!signIn.sessions.has(tokenOf(request))) throw new Denied(401, "You are not signed in.");
      const params = await readParams(request);
      // A take-down in a large store outlasts the port's patience with a silent socket.
      request.socket.setTimeout(0);
      return method(params, actor);
    });
  }
  return routes;
}

function tokenOf({ headers }: IncomingMessage): string {
  return /^Bearer (\S+)$/.exec(headers.authorization ?? "")?.[1] ?? "";
}

/** A browser's own word holds behind a proxy too, which may have rewritten `Host`. */
function isCrossOrigin({ headers }: IncomingMessage): boolean {
  const site = headers["sec-fetch-site"];
  if (site !== undefined) return site !== "same-origin";
  return headers.origin !== undefined && URL.parse(headers.origin)?.host !== headers.host;
}

async function readParams(request: IncomingMessage): Promise<unknown> {
  if (!(Number(request.headers["content-length"]) <= MAX_BODY_BYTES)) {
    throw new UserError(`A request must state its length, of at most ${MAX_BODY_BYTES} bytes.`);
  }
  return parseJson(await text(request));
}
