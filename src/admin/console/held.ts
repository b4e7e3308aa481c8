// The console's one way into the store.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Relay } from "../../relay/relay.js";

export type Source = Pick<Relay, "store">;

/** What a list shows of one record. */
export interface Held {
  author: string;
  time: number;
  bytes: number;
}

/** How long a walk keeps the node to itself. */
const STEP_MS = 2;

/** The keys under a prefix in order, each with its records. Other work goes on between steps. */
export async function* walk(
  { store: { disk } }: Source,
  prefix: string,
  after?: string,
): AsyncGenerator<[key: string, records: Held[]]> {
  for (;;) {
    const step: [string, Held[]][] = [];
    const until = performance.now() + STEP_MS;
    for (const [key, heads] of disk.scan(prefix, after)) {
      const entries = heads.map((head) => disk.entry(head));
      step.push([
        key,
        entries.map(({ record, bytes }) => ({ author: record.a, time: record.t, bytes })),
      ]);
      after = key;
      if (performance.now() > until) break;
    }
    if (step.length === 0) return;
    yield* step;
    await nextTurn();
  }
}
