// What libp2p needs and Node 20 lacks. Import this before libp2p.
import { WebSocket } from "ws";

function withResolvers<T>(): PromiseWithResolvers<T> {
  const resolvers = {} as PromiseWithResolvers<T>;
  resolvers.promise = new Promise<T>((resolve, reject) =>
    Object.assign(resolvers, { resolve, reject }),
  );
  return resolvers;
}

if (!Object.hasOwn(Promise, "withResolvers")) Object.assign(Promise, { withResolvers });

/** A frame of libp2p's is at most a Noise message and its header. */
const MAX_PAYLOAD = 1024 * 1024;

// Also where Node has a WebSocket of its own, which takes frames of any size and cannot be cut.
class DialedWebSocket extends WebSocket {
  constructor(url: string, protocols?: string | string[]) {
    super(url, protocols, { maxPayload: MAX_PAYLOAD, perMessageDeflate: false });
    // Without a listener, one bad frame would end the process.
    this.on("error", () => {});
  }

  /** libp2p aborts with 1006, a code that may not be sent: `ws` would throw and stay open. */
  override close(code?: number, reason?: string | Buffer): void {
    if (code === 1006) this.terminate();
    else super.close(code, reason);
  }
}

Object.assign(globalThis, { WebSocket: DialedWebSocket });
