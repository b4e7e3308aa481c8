import type { Command } from "commander";
import type { RecordPage } from "../../admin/console/records.js";
import { sizeOf } from "../format.js";
import { print } from "../node/output.js";
import { askConsole, moment, table, withRows, type ListFlags } from "./lists.js";

type RecordFlags = ListFlags & { prefix?: string; author?: string; after?: string };

const PAGE_ROWS = 1000;

export function recordsCommand(program: Command): void {
  withRows(program.command("records"), 50)
    .description("list keys with their size, time and author")
    .option("--prefix <prefix>", "only keys that start with this")
    .option("--author <address>", "only this author's records")
    .option("--after <key>", "go on after this key")
    .action(async (flags: RecordFlags) => print(flags, await search(flags), describe));
}

async function search(flags: RecordFlags): Promise<RecordPage> {
  const { prefix, author } = flags;
  const found: RecordPage = { rows: [], next: null, searched: 0 };
  do {
    const limit = Math.min(PAGE_ROWS, flags.limit - found.rows.length);
    const after = found.next ?? flags.after;
    const page = await askConsole<RecordPage>(flags, "records", { prefix, author, after, limit });
    found.rows.push(...page.rows);
    found.searched += page.searched;
    found.next = page.next;
  } while (found.next !== null && found.rows.length < flags.limit);
  return found;
}

function describe({ rows, next }: RecordPage): string[] {
  const cells = rows.map((row) => [row.key, sizeOf(row.bytes), moment(row.time), row.author]);
  const lines = table(["KEY", "SIZE", "WRITTEN", "AUTHOR"], cells, "No record matches.");
  return next === null
    ? lines
    : [...lines, "", "More keys follow. Raise --limit, or give the last key to --after."];
}
