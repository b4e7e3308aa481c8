import "../../network/polyfills.js";
import { noise } from "@chainsafe/libp2p-noise";
import { yamux } from "@chainsafe/libp2p-yamux";
import { ping } from "@libp2p/ping";
import { tcp } from "@libp2p/tcp";
import { multiaddr } from "@multiformats/multiaddr";
import { createLibp2p } from "libp2p";
import { ToolDb } from "../../client/libp2p.js";
import type { Settings } from "../../client/options.js";
import { dialWebSockets } from "../../network/libp2p-websocket.js";

/** A client on a libp2p node of its own, which only dials. */
export async function libp2pClient(
  address: string,
  options: Partial<Settings>,
): Promise<{ db: ToolDb; stop: () => unknown }> {
  const peers = [multiaddr(address)];
  const libp2p = await createLibp2p({
    transports: [tcp(), dialWebSockets],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { ping: ping() },
  });
  return { db: new ToolDb({ ...options, libp2p, peers }), stop: () => libp2p.stop() };
}
