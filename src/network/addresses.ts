import type { IncomingMessage } from "node:http";
import { BlockList, isIP } from "node:net";
import type { Multiaddr } from "@multiformats/multiaddr";

function family(address: string): "ipv4" | "ipv6" {
  return isIP(address) === 6 ? "ipv6" : "ipv4";
}

/** A set of IP addresses and ranges such as `10.0.0.0/8`. */
export class AddressRanges {
  readonly #list = new BlockList();
  readonly empty: boolean;

  constructor(ranges: readonly string[]) {
    this.empty = ranges.length === 0;
    for (const range of ranges) {
      const [address = "", bits] = range.split("/");
      if (bits === undefined) this.#list.addAddress(address, family(address));
      else this.#list.addSubnet(address, Number(bits), family(address));
    }
  }

  has(address: string): boolean {
    return !this.empty && isIP(address) !== 0 && this.#list.check(address, family(address));
  }
}

const LOOPBACK = ["127.0.0.0/8", "::1"];

export const loopback = new AddressRanges(LOOPBACK);

/** Addresses that mean something else, or nothing, from another network. */
export const nonPublic = new AddressRanges([
  ...LOOPBACK,
  ...["0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "169.254.0.0/16", "172.16.0.0/12"],
  ...["192.0.0.0/24", "192.168.0.0/16", "198.18.0.0/15", "224.0.0.0/3"],
  ...["::", "64:ff9b:1::/48", "fc00::/7", "fe80::/10", "ff00::/8"],
]);

/** An address without its zone, and an IPv4 address without its IPv6 wrapping. */
export function plainAddress(address: string): string {
  return address.replace(/%.*$/, "").replace(/^::ffff:(?=\d+\.)/i, "");
}

/** What per-address limits count by: an IPv4 address, or the /64 of an IPv6 address. */
export function addressGroup(address: string): string {
  if (isIP(address) !== 6) return address;
  // A dotted ending stands for the last two groups.
  const hex = address.replace(/[\d.]+\.\d+$/, "0:0");
  const [head = [], tail = []] = hex.split("::").map((half) => (half ? half.split(":") : []));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill("0");
  const groups = [...head, ...zeros, ...tail].slice(0, 4);
  return `${groups.map((group) => parseInt(group, 16).toString(16)).join(":")}::/64`;
}

/** The nearest hop of a request that is not one of our proxies. The rest could be made up. */
export function clientAddress(request: IncomingMessage, proxies: AddressRanges): string {
  let address = plainAddress(request.socket.remoteAddress ?? "");
  const hops = String(request.headers["x-forwarded-for"] ?? "").split(",");
  while (proxies.has(address)) {
    // Some proxies add the client's port.
    const hop = plainAddress(
      (hops.pop() ?? "").trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2"),
    );
    if (isIP(hop) === 0) break;
    address = hop;
  }
  return address;
}

/** The IP address or DNS name that a multiaddr starts with. */
export function hostOf(address: Multiaddr): string {
  const host = address.getComponents().find(({ name }) => /^(ip[46]|dns[46]?|dnsaddr)$/.test(name));
  return plainAddress(host?.value ?? "");
}

export function tcpAddress(ip: string, port: number): string {
  return `/ip${isIP(ip) === 6 ? 6 : 4}/${ip}/tcp/${port}`;
}
