import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { sizeOf } from "../format.js";
import { withRepo } from "../options.js";
import { locate } from "./locate.js";
import { say, withProgress } from "./terminal.js";

export function compactCommand(program: Command): void {
  withRepo(program.command("compact"))
    .description("give the store's free space back to the disk; the node must be stopped")
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const { config, paths } = await locate(flags);
  (await import("./database.js")).refuseForDatabase({ config, paths }, "compact");
  const { compact } = await import("../../repo/data/copy.js");
  const { before, after } = await withProgress((progress) => compact(paths, progress));
  say(`Compacted the store from ${sizeOf(before)} to ${sizeOf(after)}.`);
}
