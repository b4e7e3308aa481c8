// Two ways to send RPC text to a node. Each resolves with the parsed reply, if there is one.
import { once } from "node:events";
import { multiaddr } from "@multiformats/multiaddr";
import { encodeFrame, FrameDecoder } from "#src/protocol/length-prefix.js";
import { libp2pPeer } from "#support/libp2p.js";

export const request = (method, params, id = 1) => ({ jsonrpc: "2.0", id, method, params });

const toText = (body) => (typeof body === "string" ? body : JSON.stringify(body));

export function post(node, body, headers) {
  const bytes = body instanceof Uint8Array ? body : toText(body);
  return fetch(`${node.http}/rpc`, { method: "POST", body: bytes, headers });
}

/** Opens a stream. Its `reply` comes when the node has closed its side. */
export async function openStream(peer, node) {
  const stream = await peer.dialProtocol(multiaddr(node.tcp), "/tooldb/rpc/1.0.0");
  const decoder = new FrameDecoder(Infinity);
  const replies = [];
  stream.addEventListener("message", ({ data }) => replies.push(...decoder.push(data.subarray())));
  const reply = once(stream, "end").then(() => replies[0] && JSON.parse(replies[0]));
  return { stream, reply };
}

export const CALLERS = {
  http: (_t, node) => async (body) => {
    const response = await post(node, body);
    return response.status === 204 ? undefined : response.json();
  },
  async libp2p(t, node, peer) {
    peer ??= await libp2pPeer(t);
    return async (body) => {
      const { stream, reply } = await openStream(peer, node);
      stream.send(encodeFrame(toText(body)));
      await stream.close();
      return reply;
    };
  },
};
