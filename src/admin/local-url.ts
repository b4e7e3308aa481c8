import type { AddressInfo, Server } from "node:net";

/** Where a program on this machine reaches a listening server. */
export function localUrl(scheme: string, server: Server): string {
  const { address, family, port } = server.address() as AddressInfo;
  const everywhere = address === "0.0.0.0" || address === "::";
  const host = everywhere ? "localhost" : family === "IPv6" ? `[${address}]` : address;
  return `${scheme}://${host}:${port}`;
}
