// The stock circuit relay times a circuit in milliseconds, and sends that number. The spec, and
// every client, has seconds.
import {
  circuitRelayServer,
  type CircuitRelayServerComponents,
  type CircuitRelayServerInit,
  type CircuitRelayService,
} from "@libp2p/circuit-relay-v2";

interface Message {
  limit?: { duration?: number };
}

interface Codec {
  encode(message: Message): Uint8Array;
}

/** The steps of the stock relay that send a limit: to whoever asks, and to a circuit's far end. */
interface Steps {
  handleHopProtocol(hop: { stream: { pb(codec: Codec): unknown } }, options: unknown): unknown;
  stopHop(stop: { request: Message }, options: unknown): unknown;
}

export function circuitRelay(
  init: CircuitRelayServerInit,
): (components: CircuitRelayServerComponents) => CircuitRelayService {
  return (components) => {
    const service = circuitRelayServer(init)(components);
    const relay = service as unknown as Steps;
    const [hop, stop] = [relay.handleHopProtocol.bind(relay), relay.stopHop.bind(relay)];
    relay.handleHopProtocol = (step, options) => {
      const pb = step.stream.pb.bind(step.stream);
      step.stream.pb = (codec) => pb({ ...codec, encode: (sent) => codec.encode(inSeconds(sent)) });
      return hop(step, options);
    };
    relay.stopHop = (step, options) => stop({ ...step, request: inSeconds(step.request) }, options);
    return service;
  };
}

function inSeconds(message: Message): Message {
  const { limit } = message;
  if (limit?.duration === undefined) return message;
  // Rounded up, since 0 stands for no limit.
  return { ...message, limit: { ...limit, duration: Math.ceil(limit.duration / 1000) } };
}
