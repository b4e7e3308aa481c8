import "#src/network/polyfills.js";
import { noise } from "@chainsafe/libp2p-noise";
import { yamux } from "@chainsafe/libp2p-yamux";
import { tcp } from "@libp2p/tcp";
import { webSockets } from "@libp2p/websockets";
import { createLibp2p } from "libp2p";
import { WebSocket } from "ws";

// The stock transport needs one, and Node 20 has none. It aborts with a code that none may send.
globalThis.WebSocket ??= class extends WebSocket {
  close(code, ...rest) {
    if (code === 1006) this.terminate();
    else super.close(code, ...rest);
  }
};

/** A plain js-libp2p peer that listens nowhere and discovers nobody. */
export async function libp2pPeer(t, { transports = [], ...options } = {}) {
  const peer = await createLibp2p({
    transports: [tcp(), webSockets(), ...transports],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    ...options,
  });
  t.teardown(() => peer.stop());
  return peer;
}
