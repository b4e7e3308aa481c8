// An app that has run without a server keeps its database in its users' browsers.
import type { Limits } from "../config/limits.js";
import { Frame, freshId } from "../relay/frames.js";
import type { InFlight } from "../relay/in-flight.js";
import type { Reads } from "../relay/reads.js";
import { sleep } from "../util/time.js";

/** A connected stock peer. */
export interface Holder {
  readonly inFlight: Pick<InFlight, "inTurn">;
  send(frame: Frame): void;
}

/** The keys that all collectors have been told of, and have yet to ask for. */
export interface Stockpile {
  bytes: number;
}

const FROZEN = "==";
/** How long a list of keys may take. One that is too long for its link never comes. */
const LIST_MS = 5000;
const MAX_LISTS = 2000;
const KEY_OVERHEAD_BYTES = 32;
const PRINTABLE = Array.from({ length: 95 }, (_, at) => String.fromCharCode(32 + at));

export function question(type: "get" | "crdtGet" | "query", id: string, key: string): Frame {
  return new Frame(JSON.stringify({ type, id, to: [], key }));
}

/**
 * Asks one stock client for its keys, and then for each record that the node lacks. The answers
 * are puts like any other.
 */
export class Collector {
  #stopped = false;
  #awaited: { id: string; resolve(keys: string[] | undefined): void } | undefined;
  #responsive = false;

  constructor(
    private readonly client: Holder,
    private readonly reads: Pick<Reads, "held">,
    private readonly stockpile: Stockpile,
    private readonly limits: Limits,
  ) {}

  stop(): void {
    this.#stopped = true;
    this.#awaited?.resolve(undefined);
  }

  /** Returns whether this is the list that was asked for. */
  listed(id: unknown, keys: unknown): boolean {
    if (!this.#awaited || this.#awaited.id !== id || !Array.isArray(keys)) return false;
    this.#responsive = true;
    this.#awaited.resolve(keys.filter((key) => typeof key === "string"));
    return true;
  }

  async collect(): Promise<void> {
    // User names come first, since a stranger could claim them meanwhile.
    const prefixes = [FROZEN, ""];
    for (let lists = 0; lists < MAX_LISTS && !this.#stopped; lists++) {
      const prefix = prefixes.shift();
      if (prefix === undefined) return;
      const keys = await this.#list(prefix);
      // Silence means a list that was too long, unless the client is silent on an empty one too.
      if (!keys && !this.#responsive && !(await this.#list(freshId()))) return;
      if (!keys && prefixes.length < MAX_LISTS) {
        prefixes.unshift(...PRINTABLE.map((character) => prefix + character));
      }
      const wanted = (keys ?? [prefix]).filter(
        (key) => key !== "" && key.startsWith(FROZEN) === prefix.startsWith(FROZEN),
      );
      if (await this.#fetch(wanted)) continue;
      prefixes.push(prefix);
      await sleep(LIST_MS);
    }
  }

  async #list(prefix: string): Promise<string[] | undefined> {
    if (this.#stopped) return undefined;
    const id = freshId();
    let timer;
    const keys = await new Promise<string[] | undefined>((resolve) => {
      timer = setTimeout(resolve, LIST_MS);
      this.#awaited = { id, resolve };
      this.client.send(question("query", id, prefix));
    });
    clearTimeout(timer);
    this.#awaited = undefined;
    return keys;
  }

  /** Returns false if there was no room to hold the keys. */
  async #fetch(keys: string[]): Promise<boolean> {
    const { client, stockpile, limits } = this;
    const pause = (): Promise<void> => sleep(1000 / limits.questionsPerSecond);
    const bytes = keys.reduce((sum, key) => sum + key.length + KEY_OVERHEAD_BYTES, 0);
    if (stockpile.bytes > 0 && stockpile.bytes + bytes > limits.totalAskedBytes) return false;
    stockpile.bytes += bytes;
    try {
      for (const key of keys) {
        if (this.#stopped) break;
        if (Buffer.byteLength(key) > limits.keyBytes) continue;
        if (await client.inFlight.inTurn(() => this.reads.held(key))) continue;
        client.send(question("get", freshId(), key));
        await pause();
      }
      await pause();
    } finally {
      stockpile.bytes -= bytes;
    }
    return true;
  }
}
