// A libp2p client that never gives up by itself, so that what a test sees is the node's doing.
import { libp2pPeer } from "./libp2p.js";
import { yamux } from "@chainsafe/libp2p-yamux";
import { connect } from "./wire.js";

/** It sends no pings, and its windows do not grow past what it can hold while it is paused. */
export function patientPeer(t, options) {
  return libp2pPeer(t, {
    streamMuxers: [yamux({ streamOptions: { maxStreamWindowSize: 256 * 1024 } })],
    connectionMonitor: { enabled: false },
    ...options,
  });
}

export async function connectPatiently(t, node, transport) {
  const peer = transport === "websocket" ? undefined : await patientPeer(t);
  return connect(t, node, { transport, peer });
}
