// libp2p's own protocols read a stream as fast as it comes, and queue what they cannot pass on.
import type { CircuitRelayService } from "@libp2p/circuit-relay-v2";
import type { AbortOptions, Stream } from "@libp2p/interface";

interface YamuxStream extends Stream {
  sendWindowUpdate(): void;
}

/** The two steps in which the stock relay joins a circuit. One `options` is given to both. */
interface CircuitSteps {
  handleConnect(hop: { stream: { unwrap(): Stream } }, options: AbortOptions): Promise<void>;
  stopHop(stop: unknown, options: AbortOptions): Promise<Stream | undefined>;
}

/** Lets the peer of `source` send no more than its window while `sink` cannot be written. */
export function pace(source: Stream, sink: Stream): void {
  const stream = source as YamuxStream;
  const openWindow = stream.sendWindowUpdate.bind(stream);
  let withheld = false;
  stream.sendWindowUpdate = () => {
    withheld = sink.writableNeedsDrain;
    if (!withheld) openWindow();
  };
  const retry = (): void => {
    try {
      if (stream.status === "open") stream.sendWindowUpdate();
    } catch (error) {
      stream.abort(error as Error);
    }
  };
  // What is queued goes first, and may fill the sink again.
  sink.addEventListener("drain", () => withheld && setImmediate(retry));
}

/** Makes each relayed circuit as slow as its reader. */
export function paceCircuits(service: CircuitRelayService): void {
  const relay = service as unknown as CircuitSteps;
  const [connect, stop] = [relay.handleConnect.bind(relay), relay.stopHop.bind(relay)];
  const farEnds = new WeakMap<AbortOptions, Stream | undefined>();
  relay.stopHop = async (request, options) => {
    farEnds.set(options, await stop(request, options));
    return farEnds.get(options);
  };
  relay.handleConnect = async (hop, options) => {
    await connect(hop, options);
    const far = farEnds.get(options);
    if (far === undefined) return;
    const near = hop.stream.unwrap();
    pace(near, far);
    pace(far, near);
  };
}
