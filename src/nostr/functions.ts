// Answers the request events that name this node with its plugins' functions.
import type { Source } from "../hooks/verifiers.js";
import { throttled, type LogLine } from "../log.js";
import type { FunctionReturn } from "../protocol/messages.js";
import { RefusedError } from "../protocol/results.js";
import type { Entry } from "../record/entry.js";
import type { Signer } from "../record/sign.js";
import { WIDEST_RECORD } from "../record/sound.js";
import type { Relay } from "../relay/relay.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { KEPT_MS, type Answered } from "./answered.js";
import { hasTag, REPLY, REQUEST, signEvent, tagOf } from "./event.js";
import { eventOf } from "./subscription.js";

export interface FunctionComponents {
  relay: Relay;
  author: Signer;
  answered: Answered;
  /** Takes a reply to the way by which its request came. */
  reply(entry: Entry, to: Source): void;
}

const BUSY: FunctionReturn = { code: "ERR", return: "the node runs too many functions; try again" };

/** Equal calls within one second are one request, and the later ones come to listen this late. */
const REPEAT_MS = 5000;
const REPLY_BYTES = 4 * 1024 * 1024;

export class FunctionServer {
  readonly #replies = new BoundedCache<string, Entry>(REPLY_BYTES, ({ bytes }) => bytes);
  readonly #running = new Map<string, Promise<void>>();
  readonly #logFault: LogLine;

  constructor(private readonly components: FunctionComponents) {
    this.#logFault = throttled(components.relay.log, "error");
  }

  /** Whether it is a request for this node. */
  takes(entry: Entry): boolean {
    const event = eventOf(entry);
    return event.kind === REQUEST && hasTag(event.tags, "p", this.components.author.address);
  }

  /** `entry` is one that it takes, and has passed the checks of a function event. */
  hear(entry: Entry, source: Source): void {
    const { answered, relay } = this.components;
    const id = entry.record.h;
    if (answered.has(id)) return;
    try {
      answered.add(id, relay.now());
    } catch (err) {
      this.#logFault({ err }, "cannot note a request, which a restart could therefore run again");
    }
    const done = this.#answer(entry, source)
      .catch((err: unknown) => this.#logFault({ err }, "a request got no reply"))
      .finally(() => this.#running.delete(id));
    this.#running.set(id, done);
  }

  /** Resolves once the request of this id has its reply. */
  running(id: string): Promise<void> | undefined {
    return this.#running.get(id);
  }

  /** The reply that the request of this id got a moment ago. */
  recentReply(id: string): Entry | undefined {
    const reply = this.#replies.get(id);
    return reply && reply.record.t > this.components.relay.now() - REPEAT_MS ? reply : undefined;
  }

  async #answer(request: Entry, source: Source): Promise<void> {
    const { relay, author } = this.components;
    const { h: id, a: account, v: args } = request.record;
    const { group } = relay.store;
    if (group && !(await group.once(`request ${author.address} ${id}`, KEPT_MS))) return;
    const name = tagOf(eventOf(request).tags, "f") ?? "";
    const result =
      this.#running.size >= relay.config.limits.runningRequests
        ? BUSY
        : await relay.hooks.functions.call(name, args, {
            source,
            control: new AbortController(),
            account,
          });
    const event = await signEvent(author, {
      kind: REPLY,
      created_at: Math.floor(relay.now() / 1000),
      tags: [
        ["e", id],
        ["p", account],
      ],
      content: JSON.stringify(result),
    });
    const reply = relay.store.dialect.readBroadcast(event, WIDEST_RECORD);
    if ("ok" in reply) throw new RefusedError(reply);
    this.#replies.set(id, reply);
    this.components.reply(reply, source);
  }
}
