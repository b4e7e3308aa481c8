// The plain HTTP port beside the TLS one: it answers the CA, and sends everyone else to HTTPS.
import type { Config } from "../../config/schema.js";
import { listen, send } from "../http.js";
import { createBoundedServer } from "../public-server.js";

const CHALLENGE_PATH = /^\/\.well-known\/acme-challenge\/([\w-]+)$/;

/** Resolves with what closes the port. */
export async function serveChallenges(
  challenges: ReadonlyMap<string, string>,
  config: Config,
): Promise<() => void> {
  const { origin } = new URL(
    config.publicUrl?.replace(/^ws/, "http") ?? `https://${config.domain}`,
  );
  const server = createBoundedServer(config).on("request", ({ url = "" }, response) => {
    const [, token] = CHALLENGE_PATH.exec(url) ?? [];
    const answer = token && challenges.get(token);
    if (answer) return send(response, 200, "text/plain", answer);
    if (token) return send(response, 404, "text/plain", "Not found\n");
    const { pathname = "/", search = "" } = URL.parse(`http://node${url}`) ?? {};
    response.writeHead(308, { location: origin + pathname + search }).end();
  });
  await listen(server, config.host, config.httpPort, "--http-port");
  return () => server.close().closeAllConnections();
}
