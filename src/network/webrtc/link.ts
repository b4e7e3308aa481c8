import type { DataChannel } from "node-datachannel";
import type { Frame } from "../../relay/frames.js";
import type { Admission } from "../admission.js";
import type { Link } from "../connection.js";
import type { Connections } from "../connections.js";

export interface ChannelComponents {
  connections: Connections;
  admission: Admission;
}

/** What may wait in the channel, beyond the buffer of its SCTP socket. */
const BUFFERED_BYTES = 64 * 1024;

/** Serves Tool Db's JSON on a data channel. Returns what to call when its peer has ended. */
export function serveChannel(
  { connections, admission }: ChannelComponents,
  channel: DataChannel,
  address: string,
  hangUp: () => void,
): (() => void) | undefined {
  const link = new DataChannelLink(channel, hangUp);
  channel.setBufferedAmountLowThreshold(BUFFERED_BYTES);
  const { webrtcUnreadBytes } = connections.relay.config.limits;
  const leave = connections.admission.reached(address) ?? admission.enter(address);
  const connection = connections.open(link, address);
  if (typeof leave === "string") {
    return void connection.close("TooMany", `the limit "${leave}" is reached`);
  }
  if (connection.closed) return void leave();
  channel.onBufferedAmountLow(() => connection.drained());
  channel.onMessage((message) => {
    connection.receive(message as Buffer | string);
    if (connection.unreadBytes <= webrtcUnreadBytes) return;
    connection.close("TooSlow", "the client sends faster than the node may handle its messages");
  });
  return () => {
    leave();
    connection.ended();
  };
}

class DataChannelLink implements Link {
  readonly transport = "webrtc";
  readonly messageBytes: number;

  /** `hangUp` ends the peer connection. */
  constructor(
    private readonly channel: DataChannel,
    private readonly hangUp: () => void,
  ) {
    this.messageBytes = channel.maxMessageSize();
  }

  encode({ text }: Frame): string {
    return text;
  }

  write(texts: string[]): boolean {
    try {
      for (const text of texts) this.channel.sendMessage(text);
      return this.channel.bufferedAmount() <= BUFFERED_BYTES;
    } catch {
      // The channel is closing, and says so itself.
      return true;
    }
  }

  /** node-datachannel cannot stop reading. `webrtcUnreadBytes` bounds what piles up meanwhile. */
  pause(): void {}

  resume(): void {}

  /** The library still sends what was written. */
  close(): void {
    this.hangUp();
  }

  cut(): void {
    this.hangUp();
  }
}
