import type { Source } from "../hooks/verifiers.js";
import type { Refusal, RefusalCode, ResultCode } from "../protocol/results.js";
import type { Relay } from "../relay/relay.js";

export interface RecentRefusal {
  time: number;
  result: RefusalCode;
  reason: string;
  key: string;
  source: Source["kind"];
  /** A client's IP address, or a node's peer id. */
  from: string;
}

export interface FullRefusal extends RecentRefusal {
  /** Whom the record names. Most refusals come before its signature is checked. */
  author: string;
}

export interface RecentWrite {
  time: number;
  key: string;
  author: string;
}

const RECENT_REFUSALS = 500;
/** How many of them the status holds. */
const SHOWN_REFUSALS = 50;
const REASON_LENGTH = 300;

/** What a node has done since it started. An accepted put costs one addition and one slot here. */
export class Activity {
  /** An alert on a rise misses a count's first step, unless the count was there as 0 before. */
  readonly puts: Partial<Record<ResultCode, number>> = {
    Verified: 0,
    Duplicate: 0,
    Superseded: 0,
    StoreFull: 0,
    StorageFailed: 0,
  };
  refused = 0;
  commits = 0;
  commitMs = 0;
  /** The latest refusals, newest first. */
  readonly refusalsInFull: FullRefusal[] = [];
  /** The latest puts that were stored, as a ring: in no order. */
  readonly writes: RecentWrite[] = [];
  readonly #commitListeners: ((ms: number) => void)[] = [];

  constructor(relay: Relay) {
    const { recentWrites } = relay.config.limits;
    relay.on("outcome", (outcome, source, key, author) => {
      const count = (this.puts[outcome.result] ?? 0) + 1;
      this.puts[outcome.result] = count;
      const write = { time: relay.now(), key, author };
      if (!outcome.ok) this.#remember(outcome, source, write);
      else if (outcome.result === "Verified") this.writes[(count - 1) % recentWrites] = write;
    });
    relay.store.on("changes", ({ ms }) => {
      if (ms === undefined) return;
      this.commits++;
      this.commitMs += ms;
      for (const listener of this.#commitListeners) listener(ms);
    });
  }

  onCommit(listener: (ms: number) => void): void {
    this.#commitListeners.push(listener);
  }

  /** What may be seen of the refusals without signing in. */
  get refusals(): RecentRefusal[] {
    return this.refusalsInFull
      .slice(0, SHOWN_REFUSALS)
      .map(({ time, result, reason, key, source, from }) => ({
        time,
        result,
        reason,
        key,
        source,
        from,
      }));
  }

  get accepted(): number {
    return Object.values(this.puts).reduce((sum, count) => sum + count, 0) - this.refused;
  }

  #remember(
    { result, message }: Refusal,
    source: Source,
    { time, key, author }: RecentWrite,
  ): void {
    this.refused++;
    this.refusalsInFull.unshift({
      time,
      result,
      reason: detach(message.slice(0, REASON_LENGTH)),
      key: detach(key),
      author: detach(author),
      source: source.kind,
      from: source.address ?? source.id,
    });
    if (this.refusalsInFull.length > RECENT_REFUSALS) this.refusalsInFull.pop();
  }
}

/** A slice of a string keeps the whole string alive, and a refused key may fill a megabyte. */
function detach(text: string): string {
  return Buffer.from(text).toString();
}
