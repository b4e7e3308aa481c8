import NodeWebSocket from "ws";
import type { Dial } from "./wire.js";

/** A node's URL, or stock's way to name one. */
export type Peer = string | { host: string; port: number };

/** How long a node has to answer a goodbye. Until then the socket keeps a Node process alive. */
const GOODBYE_MS = 500;

/** Throws a `TypeError` for what cannot be the address of a node. */
export function websocketUrl(peer: Peer, ssl = false): string {
  try {
    const url = new URL(typeof peer === "string" ? peer : stockUrl(peer, ssl));
    if (/^(ws|http)s?:$/.test(url.protocol)) return url.href.replace(/^http|#.*/g, toWebSocket);
  } catch {
    // The error below says more than the parser's.
  }
  throw new TypeError(`${JSON.stringify(peer)} is not a node's URL, such as ws://localhost:8080`);
}

function toWebSocket(part: string): string {
  return part === "http" ? "ws" : "";
}

function stockUrl({ host, port }: Exclude<Peer, string>, ssl: boolean): string {
  const scheme = ssl || port === 443 ? "wss" : "ws";
  // On 443 stock adds no port, which lets a host carry a path.
  if (port === 443) return `${scheme}://${host}`;
  return `${scheme}://${/^[\da-f]*:/i.test(host) ? `[${host}]` : host}:${port}`;
}

export const dialWebSocket: Dial = (url, events) => {
  // For a browser, bundlers resolve `ws` to a stub without members.
  const Socket = "OPEN" in NodeWebSocket ? NodeWebSocket : (WebSocket as never);
  const socket = new Socket(url);
  let cause: string | undefined;
  socket.onopen = () => events.opened();
  socket.onmessage = ({ data }) => typeof data === "string" && events.message(data);
  socket.onerror = ({ message, error }) => (cause = message || (error as { code?: string })?.code);
  socket.onclose = ({ reason }) => events.closed(cause || reason || "the connection closed");
  return {
    send: (text) => socket.send(text),
    unsent: () => socket.bufferedAmount,
    close() {
      socket.close();
      if ("terminate" in socket) setTimeout(() => socket.terminate(), GOODBYE_MS).unref();
    },
  };
};
