// Whether the node can be reached: on its own ports, and at the address that it gives out.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { WebSocket } from "ws";
import { toUrl } from "../../config/peer-address.js";
import type { Config } from "../../config/schema.js";
import { listen } from "../../network/http.js";
import { codeOf, messageOf } from "../../util/errors.js";
import { isObject } from "../../util/json.js";
import { fetchWithin } from "../fetch.js";
import { fail, ok, skip, type Check, type Verdict } from "./finding.js";

const PATIENCE_MS = 5000;

const patience = (): { signal: AbortSignal } => ({ signal: AbortSignal.timeout(PATIENCE_MS) });

export function causeOf(error: unknown): string {
  const cause = (error as Error).cause ?? error;
  if ((cause as Error).name === "TimeoutError") return `no answer in ${PATIENCE_MS / 1000} s`;
  // OpenSSL's message wraps its reason in codes and source lines.
  return (cause as { reason?: string }).reason ?? (messageOf(cause) || String(codeOf(cause)));
}

/** Resolves if something listens there. */
export async function knock(host: string, port: number): Promise<void> {
  const socket = connect({ host, port });
  await once(socket, "connect", patience()).finally(() => socket.destroy());
}

export async function openWebSocket(url: string): Promise<void> {
  const socket = new WebSocket(url).on("error", () => {});
  await once(socket, "open", patience()).finally(() => socket.terminate());
}

/** A running node's ports must answer, and a stopped one's must be free. */
export const checkPorts: Check = async ({ config, status }) => {
  const ports = portsOf(config);
  if (ports.length === 0) return skip("The node picks free ports.");
  const failures: Verdict[] = [];
  for (const [flag, host, port] of ports) {
    try {
      if (status) await knock(host === "0.0.0.0" || host === "::" ? "localhost" : host, port);
      else await tryPort(host, port, flag);
    } catch (error) {
      const blocked = `Port ${port} does not answer (${causeOf(error)}). Check the firewall.`;
      failures.push(fail(status ? blocked : messageOf(error)));
    }
  }
  const list = ports.map(([, , port]) => port).join(", ");
  return failures.length > 0 ? failures : ok(`${status ? "It listens on" : "Free"}: ${list}.`);
};

function portsOf(config: Config): [flag: string, host: string, port: number][] {
  const { host, port, p2pPort, domain, httpPort, adminHost, adminPort = 0 } = config;
  const all: [string, string, number][] = [
    ["--port", host, port],
    ["--http-port", host, domain ? httpPort : 0],
    ["--p2p-port", host, p2pPort],
    ["--admin-port", adminHost, adminPort],
  ];
  return all.filter(([, , number]) => number > 0);
}

async function tryPort(host: string, port: number, flag: string): Promise<void> {
  const server = createServer();
  const listening = listen(server, host, port, flag);
  // A service may have a right to low ports that this command lacks.
  let denied = false;
  server.prependListener("error", (error) => (denied = codeOf(error) === "EACCES"));
  await listening.then(
    () => once(server.close(), "close"),
    (error: unknown) => {
      if (!denied) throw error;
    },
  );
}

export const checkPublicUrl: Check = ({ config, status }) => {
  const urls = new Set(
    [config.publicUrl, ...config.announce.map(toUrl)].flatMap(
      (url) => url?.replace(/\/$/, "") ?? [],
    ),
  );
  if (urls.size === 0) return skip("None is set. Browsers need one: set domain or publicUrl.");
  if (!status) return skip("The node is not running.");
  return Promise.all([...urls].map((url) => visit(url, status.peerId)));
};

async function visit(url: string, peerId: string): Promise<Verdict> {
  let info: unknown;
  try {
    const at = `${url.replace(/^ws/, "http")}/info`;
    // A redirect would lead to an address that the config does not name.
    const response = await fetchWithin(PATIENCE_MS, at, { redirect: "manual" });
    if (!response.ok) throw new Error(`status ${response.status}`);
    info = await response.json().catch(() => undefined);
  } catch (error) {
    return fail(
      `${url} does not answer from here (${causeOf(error)}). Check its DNS record, its certificate, the firewall and any proxy.`,
    );
  }
  if (!isObject(info) || info.peerId !== peerId) {
    return fail(`${url} leads to something other than this node. Check its DNS record or proxy.`);
  }
  return openWebSocket(url).then(
    () => ok(`${url} leads to this node.`),
    (error: unknown) =>
      fail(`${url} takes no WebSocket (${causeOf(error)}). Have the proxy pass on upgrades.`),
  );
}
