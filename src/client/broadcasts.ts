import { callSafely, type ErrorReporter } from "../hooks/call-safely.js";
import type { KeyListener } from "../hooks/key-listeners.js";
import type { Source, Verifiers } from "../hooks/verifiers.js";
import type { Reply } from "../protocol/messages.js";
import { BROADCAST, readBroadcast } from "../record/broadcast.js";
import { checkHash, checkNamespace } from "../record/check.js";
import { copyOf } from "../record/entry.js";
import { signRecord, type Signer } from "../record/sign.js";
import { codeOf } from "../util/errors.js";
import { checkSignature, LIMITS } from "./authenticate.js";
import type { Clock } from "./clock.js";
import { ToolDbError } from "./errors.js";
import type { Link } from "./link.js";
import type { Settings } from "./options.js";
import { isUnanswered, type Question, type Requests } from "./requests.js";
import { freshId } from "./wire.js";

export interface BroadcastComponents {
  clock: Clock;
  link: Link;
  requests: Requests;
  verifiers: Verifiers;
  settings: Settings;
  report: ErrorReporter;
  source(): Source;
}

interface Listener {
  prefix: string;
  fn: KeyListener;
}

/** With more than this waiting to be verified, new ones are dropped. */
const MAX_UNVERIFIED_BYTES = 4 * 1024 * 1024;

/** Signed messages that nobody stores: they reach those who listen now, or nobody. */
export class Broadcasts {
  readonly #listeners = new Set<Listener>();
  #lastTime = 0;
  #arrivals: Promise<void> = Promise.resolve();
  #unverified = 0;

  constructor(private readonly components: BroadcastComponents) {}

  async send(signer: Signer, k: string, v: unknown): Promise<void> {
    const { link, clock, settings } = this.components;
    // The node's clock, and the work that it asks for, come with its greeting. Any reply follows that.
    if (!link.pong) await this.#ask({ type: "query", key: k, limit: 1 }, "queryAck");
    for (let pow = link.pong?.pow ?? 0; ;) {
      // Two with one time and value would be taken for one.
      const now = clock.now();
      const t = (this.#lastTime = Math.max(now, Math.min(this.#lastTime + 1, now + 1000)));
      const data = await signRecord(
        signer,
        { k, v, t, c: BROADCAST },
        pow > settings.maxPow ? 0 : pow,
      );
      const ack = await this.#ask({ type: "broadcast", data }, "ack");
      if (ack.ok) return;
      if (!(ack.pow && ack.pow > pow)) throw new ToolDbError(ack.result, ack.message, k);
      pow = ack.pow;
    }
  }

  /** The prefix is known once there is an account. */
  listen(known: Promise<string>, fn: KeyListener): () => void {
    const { link, report } = this.components;
    let listener: Listener | undefined;
    let stopped = false;
    known.then((prefix) => {
      if (stopped) return;
      this.#listeners.add((listener = { prefix, fn }));
      if (link.pong) this.#announce(prefix);
    }, report);
    return () => {
      stopped = true;
      if (!listener || !this.#listeners.delete(listener)) return;
      const key = listener.prefix;
      if ([...this.#listeners].some(({ prefix }) => prefix === key)) return;
      link.send(JSON.stringify({ type: "unlisten", id: freshId(), key }));
    };
  }

  connected(): void {
    for (const { prefix } of this.#listeners) this.#announce(prefix);
  }

  receive(data: unknown, size: number): void {
    if (this.#unverified > MAX_UNVERIFIED_BYTES) return;
    this.#unverified += size;
    this.#arrivals = this.#arrivals
      .then(() => this.#hear(data))
      .catch(this.components.report)
      .then(() => void (this.#unverified -= size));
  }

  async #hear(data: unknown): Promise<void> {
    const { verifiers, report } = this.components;
    const entry = readBroadcast(data, LIMITS);
    if ("ok" in entry) throw new ToolDbError(entry.result, entry.message);
    const { record } = entry;
    const forged = checkNamespace(record) ?? checkHash(entry) ?? (await checkSignature(record));
    if (forged) throw new ToolDbError(forged.result, forged.message, record.k);
    if (await verifiers.check(entry, undefined, this.components.source(), true)) return;
    for (const { prefix, fn } of this.#listeners) {
      if (record.k.startsWith(prefix)) callSafely(() => fn(copyOf(entry)), report);
    }
  }

  #announce(key: string): void {
    const { report } = this.components;
    this.#ask({ type: "listen", key }, "ack").then(
      (ack) => ack.ok || report(new ToolDbError(ack.result, ack.message, key)),
      (error) => isUnanswered(error) || codeOf(error) === "Closed" || report(error),
    );
  }

  #ask<Type extends "ack" | "queryAck">(
    message: Question<Type, unknown>["message"],
    expects: Type,
  ): Promise<Reply & { type: Type }> {
    const { requests, settings } = this.components;
    return requests.ask({
      message,
      expects,
      needs: "broadcasts",
      timeoutMs: settings.requestMs,
      once: true,
      givesUp: () => true,
      read: (ack) => ack,
    });
  }
}
