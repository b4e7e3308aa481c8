import { EventEmitter } from "node:events";
import type { Limits } from "../config/limits.js";
import type { Source, Verifiers } from "../hooks/verifiers.js";
import { accept, refuse, type Outcome } from "../protocol/results.js";
import type { Dialect } from "../record/dialect.js";
import type { Entry } from "../record/entry.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import type { Pipeline, Trust } from "./pipeline.js";

export interface BroadcastComponents {
  store: { dialect: Pick<Dialect, "readBroadcast"> };
  readonly hooks: { verifiers: Verifiers };
  now(): number;
}

/** Past this age one is refused, so that only those of the last minute need remembering. */
const MAX_AGE_MS = 60_000;
const REMEMBERED = 100_000;
const DUPLICATE = accept("Duplicate");

/** Signed messages that are never stored. Each that passes is `heard` once, by protocols and the mesh. */
export class Broadcasts extends EventEmitter<{ heard: [entry: Entry, source: Source] }> {
  /** Whether one is meant for this node, and so is not sent on to the others. */
  endsHere: (entry: Entry) => boolean = () => false;
  /** What a copy of each recent one is told. It costs its author's rate nothing. */
  readonly #answers = new BoundedCache<string, Outcome>(REMEMBERED);
  readonly #copies = new KeyedQueue();

  constructor(
    private readonly components: BroadcastComponents,
    private readonly pipeline: Pick<Pipeline, "check">,
    private readonly limits: Limits,
  ) {
    super();
  }

  /** Takes anything that claims to be a broadcast. */
  async send(input: unknown, source: Source, trust?: Trust): Promise<Outcome> {
    const { components, limits } = this;
    const recordBytes = Math.min(limits.broadcastBytes, limits.recordBytes);
    const entry = components.store.dialect.readBroadcast(input, { ...limits, recordBytes });
    if ("ok" in entry) return entry;
    if (entry.record.t < components.now() - MAX_AGE_MS) {
      return refuse("Expired", "a broadcast may be a minute old at most; check the author's clock");
    }
    return this.#copies.run(entry.id, async () => {
      const answer =
        this.#answers.get(entry.id) ?? (await this.pipeline.check(entry, source, trust));
      if (answer) return answer;
      const refusal = await components.hooks.verifiers.check(entry, undefined, source, true);
      this.#answers.set(entry.id, refusal ?? DUPLICATE);
      if (!refusal) this.emit("heard", entry, source);
      return refusal ?? accept("Verified");
    });
  }
}
