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

const RECENT_REFUSALS = 50;
const REASON_LENGTH = 300;

/** What a node has done since it started. An accepted put costs one addition here. */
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
  readonly refusals: RecentRefusal[] = [];
  readonly #commitListeners: ((ms: number) => void)[] = [];

  constructor(relay: Relay) {
    relay.on("outcome", (outcome, source, key) => {
      this.puts[outcome.result] = (this.puts[outcome.result] ?? 0) + 1;
      if (!outcome.ok) this.#remember(outcome, source, key, relay.now());
    });
    relay.store.on("commit", (_stored, ms) => {
      this.commits++;
      this.commitMs += ms;
      for (const listener of this.#commitListeners) listener(ms);
    });
  }

  onCommit(listener: (ms: number) => void): void {
    this.#commitListeners.push(listener);
  }

  get accepted(): number {
    return Object.values(this.puts).reduce((sum, count) => sum + count, 0) - this.refused;
  }

  #remember({ result, message }: Refusal, source: Source, key: string, time: number): void {
    this.refused++;
    this.refusals.unshift({
      time,
      result,
      reason: detach(message.slice(0, REASON_LENGTH)),
      key: detach(key),
      source: source.kind,
      from: source.address ?? source.id,
    });
    if (this.refusals.length > RECENT_REFUSALS) this.refusals.pop();
  }
}

/** A slice of a string keeps the whole string alive, and a refused key may fill a megabyte. */
function detach(text: string): string {
  return Buffer.from(text).toString();
}
