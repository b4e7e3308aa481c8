// Yamux, with the bounds that it lacks.
import { yamux, type YamuxMuxerInit } from "@chainsafe/libp2p-yamux";
import type { MessageStream, StreamMuxerFactory } from "@libp2p/interface";
import { MISSED_PINGS, type Limits } from "../config/limits.js";
import { pace } from "./pacing.js";

/** Room for the streams of identify, ping, gossip, sync, Kademlia and the circuit relay. */
const OWN_STREAMS = 128;

/** What a peer may send on a stream that is not being read. */
const WINDOW_BYTES = 256 * 1024;

/** Yamux answers most frames, and queues the answers for a peer that does not read. */
const FRAMES_WHILE_BLOCKED = 32_768;

const HEADER_BYTES = 12;
const DATA_FRAME = 0;

export function boundedYamux(limits: Limits): () => StreamMuxerFactory {
  const streams = limits.streams + OWN_STREAMS;
  const init: YamuxMuxerInit = {
    maxInboundStreams: streams,
    maxEarlyStreams: streams,
    enableKeepAlive: false,
    streamOptions: { maxStreamWindowSize: WINDOW_BYTES },
  };
  return () => {
    const factory = yamux(init)();
    const create = factory.createStreamMuxer.bind(factory);
    factory.createStreamMuxer = (connection) => {
      guardFrames(connection);
      const muxer = create(connection);
      const accept = muxer.onRemoteStream.bind(muxer);
      // A peer that does not read the answers on a stream gets to ask no more on it.
      muxer.onRemoteStream = (stream) => {
        pace(stream, stream);
        accept(stream);
      };
      keepAlive(connection, () => muxer.ping(), limits.pingIntervalMs);
      return muxer;
    };
    return factory;
  };
}

/** Yamux holds a frame whole, up to 4 GiB, before it compares it with the stream's window. */
function guardFrames(connection: MessageStream): void {
  const header = Buffer.alloc(HEADER_BYTES);
  let filled = 0;
  let payload = 0;
  let whileBlocked = 0;
  connection.addEventListener("drain", () => (whileBlocked = 0));
  connection.addEventListener("message", ({ data }) => {
    for (const chunk of data instanceof Uint8Array ? [data] : data) {
      for (let at = 0; at < chunk.length;) {
        if (payload > 0) {
          const skipped = Math.min(payload, chunk.length - at);
          at += skipped;
          payload -= skipped;
          continue;
        }
        header[filled++] = chunk[at++] ?? 0;
        if (filled < HEADER_BYTES) continue;
        filled = 0;
        payload = header[1] === DATA_FRAME ? header.readUInt32BE(8) : 0;
        if (payload > WINDOW_BYTES) return connection.abort(new Error("a frame is too large"));
        if (connection.writableNeedsDrain && ++whileBlocked > FRAMES_WHILE_BLOCKED) {
          return connection.abort(new Error("the peer sends, and does not read"));
        }
      }
    }
  });
}

/** In place of libp2p's monitor, which ends a link as soon as a stall makes two pings overlap. */
function keepAlive(connection: MessageStream, ping: () => Promise<unknown>, ms: number): void {
  let unanswered = 0;
  let pinging = false;
  const timer = setInterval(() => {
    if (connection.status !== "open" && connection.status !== "closing") clearInterval(timer);
    if (unanswered++ >= MISSED_PINGS) return connection.abort(new Error("no answer to pings"));
    if (pinging) return;
    pinging = true;
    const done = (): void => void (pinging = false);
    ping().then(done, done);
  }, ms).unref();
  connection.addEventListener("message", () => (unanswered = 0));
  connection.addEventListener("close", () => clearInterval(timer));
}
