// The messages `broadcast`, `listen` and `unlisten`.
import type { Source } from "../hooks/verifiers.js";
import type { BroadcastMessage, ListenMessage } from "../protocol/messages.js";
import { accept, refuse, type Outcome } from "../protocol/results.js";
import { Frame, freshId } from "../relay/frames.js";
import type { Relay } from "../relay/relay.js";
import type { Channel } from "../relay/session.js";
import { PrefixTree } from "../util/prefix-tree.js";
import { TokenBucket } from "../util/token-bucket.js";

export type Audience = PrefixTree<Broadcaster>;

/** Who listens to what. Each is sent one copy of a broadcast, unless it is their own. */
export function gatherAudience(relay: Relay): Audience {
  const audience: Audience = new PrefixTree();
  relay.broadcasts.on("heard", ({ record, json }, source) => {
    let frame: Frame | undefined;
    for (const listener of new Set(audience.match(record.k))) {
      if (listener.source === source) continue;
      frame ??= new Frame(`{"type":"broadcast","id":"${freshId()}","to":[],"data":${json}}`);
      listener.channel.send(frame);
    }
  });
  return audience;
}

/** The broadcasts of one connection, in both directions. */
export class Broadcaster {
  readonly #prefixes = new Set<string>();
  readonly #rate: TokenBucket;

  constructor(
    private readonly shared: { relay: Relay; audience: Audience },
    readonly channel: Pick<Channel, "send">,
    readonly source: Source,
  ) {
    const { relay } = shared;
    this.#rate = new TokenBucket(relay.config.limits.broadcastsPerSecond, 1000, relay.now());
  }

  handle(message: BroadcastMessage | ListenMessage): Promise<void> | void {
    if (message.type === "broadcast") return this.#send(message.id, message.data);
    if (message.type === "listen") this.#listen(message.id, message.key);
    else this.#unlisten(message.key);
  }

  end(): void {
    for (const prefix of this.#prefixes) this.#unlisten(prefix);
  }

  async #send(id: string, data: unknown): Promise<void> {
    const { relay } = this.shared;
    if (this.#rate.take(relay.now()) === 0) {
      return this.#answer(id, await relay.broadcasts.send(data, this.source));
    }
    this.#rate.refund();
    const most = relay.config.limits.broadcastsPerSecond;
    this.#answer(id, refuse("RateLimited", `a connection may send ${most} broadcasts a second`));
  }

  #listen(id: string, prefix: string): void {
    const { keyBytes, subscriptions } = this.shared.relay.config.limits;
    if (Buffer.byteLength(prefix) > keyBytes) {
      return this.#answer(id, refuse("TooLarge", `a prefix may have at most ${keyBytes} bytes`));
    }
    if (this.#prefixes.size >= subscriptions && !this.#prefixes.has(prefix)) {
      return this.#answer(
        id,
        refuse("TooMany", `a connection may listen to ${subscriptions} prefixes`),
      );
    }
    this.#prefixes.add(prefix);
    this.shared.audience.add(prefix, this);
    this.#answer(id, accept("Verified"));
  }

  #unlisten(prefix: string): void {
    if (this.#prefixes.delete(prefix)) this.shared.audience.delete(prefix, this);
  }

  #answer(id: string, outcome: Outcome): void {
    this.channel.send(Frame.of({ type: "ack", id, to: [], ...outcome }));
  }
}
