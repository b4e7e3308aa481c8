import { isIP } from "node:net";
import { multiaddr } from "@multiformats/multiaddr";

export const PEER_ADDRESS =
  "a multiaddr such as /dns4/example.org/tcp/4001, or a URL such as wss://example.org";

/** Another node's address as a multiaddr. Undefined if the text is neither that nor a URL. */
export function toMultiaddr(text: string): string | undefined {
  try {
    const address = text.startsWith("/") ? text : fromUrl(new URL(text));
    return address && multiaddr(address).getComponents().length > 1 ? address : undefined;
  } catch {
    return undefined;
  }
}

function fromUrl({ protocol, hostname, port, origin, pathname, href }: URL): string | undefined {
  if (!/^(ws|http)s?:$/.test(protocol) || href !== origin + pathname) return undefined;
  const secure = protocol === "wss:" || protocol === "https:";
  const host = hostname.replace(/^\[(.*)\]$/, "$1");
  const kind = isIP(host) ? `ip${isIP(host)}` : "dns";
  const path = pathname === "/" ? "" : `/http-path/${encodeURIComponent(pathname.slice(1))}`;
  return `/${kind}/${host}/tcp/${port || (secure ? 443 : 80)}${secure ? "/tls" : ""}/ws${path}`;
}

/** The URL of a WebSocket multiaddr. Undefined for any other. */
export function toUrl(address: string): string | undefined {
  const components = multiaddr(address).getComponents();
  const parts = new Map(components.map(({ name, value }) => [name, value]));
  if (!parts.has("ws") && !parts.has("wss")) return undefined;
  const host = components[0]?.value ?? "";
  const scheme = parts.has("tls") || parts.has("wss") ? "wss" : "ws";
  const url = new URL(`${scheme}://${isIP(host) === 6 ? `[${host}]` : host}`);
  url.port = parts.get("tcp") ?? "";
  url.pathname = parts.get("http-path") ?? "";
  return url.href.replace(/\/$/, "");
}
