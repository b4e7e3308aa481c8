import { isIP } from "node:net";
import { multiaddr } from "@multiformats/multiaddr";

export const PEER_ADDRESS =
  "a multiaddr such as /dns4/example.org/tcp/4001, or a URL without a path such as wss://example.org";

/** Another node's address as a multiaddr. Undefined if the text is neither that nor a URL. */
export function toMultiaddr(text: string): string | undefined {
  try {
    const address = text.startsWith("/") ? text : fromUrl(new URL(text));
    return address && multiaddr(address).getComponents().length > 1 ? address : undefined;
  } catch {
    return undefined;
  }
}

function fromUrl({ protocol, hostname, port, origin, href }: URL): string | undefined {
  if (!/^(ws|http)s?:$/.test(protocol) || href !== `${origin}/`) return undefined;
  const secure = protocol === "wss:" || protocol === "https:";
  const host = hostname.replace(/^\[(.*)\]$/, "$1");
  const kind = isIP(host) ? `ip${isIP(host)}` : "dns";
  return `/${kind}/${host}/tcp/${port || (secure ? 443 : 80)}${secure ? "/tls" : ""}/ws`;
}
