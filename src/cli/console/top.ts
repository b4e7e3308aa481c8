import { Option, type Command } from "commander";
import type { Ranking, TopBytes, TopWrites } from "../../admin/console/top.js";
import { counted } from "../../repo/counted.js";
import { sizeOf } from "../format.js";
import { print } from "../node/output.js";
import { askConsole, moment, table, whole, withRows, type ListFlags } from "./lists.js";

type TopFlags = ListFlags & { by: "bytes" | "writes"; prefix?: string };

export function topCommand(program: Command): void {
  withRows(program.command("top"), 10)
    .description("rank authors and prefixes by the bytes they hold, or by recent writes")
    .addOption(
      new Option("--by <measure>", "what to rank by").choices(["bytes", "writes"]).default("bytes"),
    )
    .option("--prefix <prefix>", "look only at keys that start with this")
    .action((flags: TopFlags) => (flags.by === "bytes" ? byBytes(flags) : byWrites(flags)));
}

async function byBytes(flags: TopFlags): Promise<void> {
  const { prefix, limit } = flags;
  const progress = (text: string): unknown =>
    process.stderr.isTTY && process.stderr.write(`\r\x1b[K${text}`);
  let top = await askConsole<TopBytes>(flags, "top-bytes", { prefix, limit });
  while (!top.complete) {
    progress(`Counting: ${counted(top.keys, "key")}`);
    top = await askConsole<TopBytes>(flags, "top-bytes", { prefix, limit, resume: true });
  }
  progress("");
  print(flags, top, () =>
    describe(top, "BYTES", sizeOf, `${sizeOf(top.total)} in ${counted(top.keys, "key")}.`),
  );
}

async function byWrites(flags: TopFlags): Promise<void> {
  const { prefix, limit } = flags;
  const top = await askConsole<TopWrites>(flags, "top-writes", { prefix, limit });
  const since = top.since === null ? "the node started" : moment(top.since);
  print(flags, top, () =>
    describe(top, "WRITES", whole, `${counted(top.total, "write")} since ${since}.`),
  );
}

function describe(
  top: Ranking,
  heading: string,
  format: (amount: number) => string,
  summary: string,
): string[] {
  if (top.total === 0) return [summary];
  const ranks = (what: string, list: Ranking["authors"]): string[] => {
    const rows = list.map(({ name, amount }) => [
      format(amount),
      `${Math.round((100 * amount) / top.total)}%`,
      name,
    ]);
    return ["", ...table([heading, "SHARE", what], rows, `No ${what.toLowerCase()} stands out.`)];
  };
  const slack = top.slack > 0 ? ` Amounts may be up to ${format(top.slack)} too low.` : "";
  return [summary + slack, ...ranks("AUTHOR", top.authors), ...ranks("PREFIX", top.prefixes)];
}
