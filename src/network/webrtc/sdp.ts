// A session description (SDP) says how to reach a peer. Its candidates are addresses to try.
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import type { Config } from "../../config/schema.js";
import { AddressRanges, nonPublic } from "../addresses.js";

const MAX_CANDIDATES = 8;

/** All that a data channel needs besides candidates. */
const NEEDED = [
  "mid",
  "ice-ufrag",
  "ice-pwd",
  "fingerprint",
  "setup",
  "sctp-port",
  "max-message-size",
];
const CANDIDATE =
  /^a=candidate:[\w+/]{1,32} 1 udp (\d{1,10}) (\S+) (\d{1,5}) typ (host|[sp]rflx|relay)\b/i;

const globalIpv6 = new AddressRanges(["2000::/3"]);

/** The addresses that lead to a node that listens on `ip`, and that the library does not list. */
export function outsideAddresses(
  { webrtcAddresses, publicUrl, trackers }: Config,
  ip: string,
): string[] {
  const hostOf = (url = ""): string => URL.parse(url)?.hostname.replace(/^\[|\]$/g, "") ?? "";
  const named = webrtcAddresses.length > 0 ? webrtcAddresses : [hostOf(publicUrl)].filter(isIP);
  // A developer's tracker and clients may have nothing but loopback.
  const local = trackers.some((url) => ["localhost", "127.0.0.1"].includes(hostOf(url)));
  return [...new Set(local && ["0.0.0.0", "::"].includes(ip) ? [...named, "127.0.0.1"] : named)];
}

/** The addresses of this machine, with those that it has outside a NAT. */
export function ownAddresses(outside: readonly string[]): AddressRanges {
  const inside = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return new AddressRanges([...outside, ...inside.map(({ address }) => address)]);
}

/**
 * Writes a stranger's description anew, from the lines that are understood here. The node sends
 * packets to each candidate, so one stays only if it is the sender's address, or a public one of
 * another machine. A peer that is left with none still connects, since it calls the node too.
 */
export function safeDescription(sdp: string, own: AddressRanges, sender?: string): string {
  const lines = sdp.split(/\r?\n/).filter((line) => /^[ -~]{1,256}$/.test(line));
  const attributes = NEEDED.flatMap(
    (name) => lines.find((line) => line.startsWith(`a=${name}:`)) ?? [],
  );
  const mayCall = (address: string): boolean =>
    address === sender ||
    ((isIP(address) === 4 || (!address.includes("%") && globalIpv6.has(address))) &&
      !nonPublic.has(address) &&
      !own.has(address));
  const candidates = lines.flatMap((line, at) => {
    const [, priority, address = "", port, type] = CANDIDATE.exec(line) ?? [];
    if (!mayCall(address) || Number(port) < 1 || Number(port) > 65535) return [];
    return `a=candidate:${at} 1 UDP ${priority} ${address} ${port} typ ${type}`;
  });
  return [
    ...["v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=-", "t=0 0"],
    ...["m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "c=IN IP4 0.0.0.0"],
    ...attributes,
    ...candidates.slice(0, MAX_CANDIDATES),
    "",
  ].join("\r\n");
}

/** The priority of a host candidate on the least preferred interface (RFC 8445, 5.1.2.1). */
const OUTSIDE_PRIORITY = (126 << 24) + 255;

/** Our own description, with candidates for the addresses that lead here through a NAT. */
export function withAddresses(sdp: string, outside: readonly string[], port: number): string {
  const added = outside
    .filter((address) => !sdp.includes(` ${address} ${port} typ `))
    .map((ip, at) => `a=candidate:nat${at} 1 UDP ${OUTSIDE_PRIORITY} ${ip} ${port} typ host\r\n`);
  return sdp.replace(/(?=a=end-of-candidates)|$/, added.join(""));
}
