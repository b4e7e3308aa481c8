import type { Database } from "lmdb";
import { rowCount } from "../../src/store/lmdb/tables.js";
import type { Progress } from "../../src/repo/progress.js";

const STEP_ROWS = 10_000;

/** A table's rows in steps. No cursor is open during one, so it may change the rows that it has. */
export function* stepsOf(
  table: Database<Buffer, Buffer>,
  progress: Progress,
  label: string,
): Iterable<{ key: Buffer; value: Buffer }[]> {
  progress.begin(label, rowCount(table));
  for (let from = {}; ;) {
    const step = [...table.getRange({ ...from, limit: STEP_ROWS })];
    const last = step.at(-1);
    if (last === undefined) return;
    yield step;
    progress.advance(step.length);
    from = { start: Buffer.concat([last.key, Buffer.of(0)]) };
  }
}
