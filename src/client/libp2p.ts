// "tooldb-node/client/libp2p": the same client over a libp2p node that the app supplies.
import type { Libp2p, Stream } from "@libp2p/interface";
import { multiaddr, type Multiaddr } from "@multiformats/multiaddr";
import { encodeFrame, FrameDecoder } from "../protocol/length-prefix.js";
import { RELAY_PROTOCOL } from "../protocol/messages.js";
import { messageOf } from "../util/errors.js";
import { Client } from "./client.js";
import { MAX_REPLY_BYTES } from "./link.js";
import type { Settings } from "./options.js";
import type { Dial } from "./wire.js";

export * from "./exports.js";

export interface ToolDbOptions extends Partial<Settings> {
  /** A started libp2p node. It stays the app's: `close` does not stop it. */
  libp2p: Pick<Libp2p, "dialProtocol">;
  /** The multiaddrs of the nodes to use, one at a time and in this order. */
  peers: (string | Multiaddr)[];
}

/** A Tool Db client over libp2p. It connects at once, and stays connected until `close`. */
export class ToolDb extends Client {
  constructor({ libp2p, peers, ...options }: ToolDbOptions) {
    if (!libp2p?.dialProtocol) throw new TypeError("the option libp2p must be a libp2p node");
    const addresses = [peers].flat().map((peer) => multiaddr(String(peer)).toString());
    super(dialOver(libp2p), addresses, { ...options, peers });
  }
}

function dialOver(libp2p: ToolDbOptions["libp2p"]): Dial {
  return (address, events) => {
    const dialing = new AbortController();
    const decoder = new FrameDecoder(MAX_REPLY_BYTES);
    let stream: Stream | undefined;
    const guarded = (action: () => unknown): void => {
      try {
        action();
      } catch (error) {
        queueMicrotask(() => events.closed(messageOf(error)));
      }
    };
    const close = (): void => {
      dialing.abort();
      stream?.abort(new Error("the client hung up"));
    };
    const opened = (dialed: Stream): void => {
      stream = dialed;
      if (dialing.signal.aborted) return close();
      stream.addEventListener("message", ({ data }) =>
        guarded(() => {
          for (const text of decoder.push(data.subarray())) events.message(text);
        }),
      );
      stream.addEventListener("remoteCloseWrite", () => events.closed("the node hung up"));
      stream.addEventListener("close", ({ error }) =>
        events.closed(error?.message ?? "the stream closed"),
      );
      events.opened();
    };

    libp2p
      .dialProtocol(multiaddr(address), RELAY_PROTOCOL, { signal: dialing.signal })
      .then(opened, (error) => events.closed(messageOf(error)));
    return {
      send: (text) => guarded(() => stream?.send(encodeFrame(text))),
      unsent: () => stream?.writeBufferLength ?? 0,
      close,
    };
  };
}
