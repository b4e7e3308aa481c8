import type { DataChannel, PeerConnection } from "node-datachannel";

/** How long a description waits for a STUN server. A stock client's offer lives for 5 s. */
const GATHER_MS = 1000;
/** How long a connection outlives its channel. With its end, a client drops what it has not read. */
export const LINGER_MS = 500;

export interface PeerEvents {
  /** What this throws ends the peer. */
  opened(channel: DataChannel, address: string): void;
  closed(): void;
}

/**
 * One peer connection and its one data channel, from the first signal to the end. node-datachannel
 * frees either only after it was closed with a listener for that, and throws on any later use.
 */
export class Peer {
  closed = false;
  #reached = false;
  #channel: DataChannel | undefined;
  readonly #gathered = Promise.withResolvers<void>();

  constructor(
    private readonly connection: PeerConnection,
    private readonly events: PeerEvents,
  ) {
    connection.onStateChange((state) => {
      if (["disconnected", "failed", "closed"].includes(state)) this.close();
    });
    connection.onGatheringStateChange((state) => {
      if (state === "complete") this.#gathered.resolve();
    });
    connection.onDataChannel((channel) => {
      // A second channel would hold messages that nobody reads.
      const unwanted = this.#channel !== undefined || this.closed;
      channel.onClosed(() => this.close());
      if (unwanted) return channel.close();
      this.#channel = channel;
      this.#open(channel);
    });
  }

  /**
   * Whether packets have gone both ways. It asks, since `close` frees a listener for the ICE state
   * while one of the library's threads may be calling it, which ends the process.
   */
  get reached(): boolean {
    return this.#reached || ["connected", "completed"].includes(this.connection.iceState());
  }

  /** Resolves with our description, or with nothing if the peer has ended. */
  offer(): Promise<string | undefined> {
    this.#attempt(() => {
      const channel = (this.#channel = this.connection.createDataChannel("tooldb"));
      channel.onClosed(() => this.close());
      channel.onOpen(() => this.#open(channel));
    });
    return this.#describe();
  }

  answer(offer: string): Promise<string | undefined> {
    this.#attempt(() => this.connection.setRemoteDescription(offer, "offer"));
    return this.#describe();
  }

  accept(answer: string): void {
    this.#attempt(() => this.connection.setRemoteDescription(answer, "answer"));
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#gathered.resolve();
    const open = this.#channel?.isOpen();
    this.#channel?.close();
    if (open) setTimeout(() => this.connection.close(), LINGER_MS);
    else this.connection.close();
    this.events.closed();
  }

  async #describe(): Promise<string | undefined> {
    const timer = setTimeout(this.#gathered.resolve, GATHER_MS);
    await this.#gathered.promise;
    clearTimeout(timer);
    return this.#attempt(() => this.connection.localDescription()?.sdp);
  }

  #open(channel: DataChannel): void {
    this.#reached = true;
    this.#attempt(() => {
      const pair = this.connection.getSelectedCandidatePair();
      if (pair) this.events.opened(channel, pair.remote.address);
      else this.close();
    });
  }

  /** The library throws at a bad description, and at a connection that has just ended. */
  #attempt<T>(step: () => T): T | undefined {
    try {
      return this.closed ? undefined : step();
    } catch {
      this.close();
      return undefined;
    }
  }
}
