import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { counted } from "../../repo/counted.js";
import { repoPaths } from "../../repo/layout.js";
import { noteBackup } from "../../repo/last-backup.js";
import { sizeOf } from "../format.js";
import { withRepo } from "../options.js";
import { lendFolder } from "../service/sudo.js";
import { locate } from "./locate.js";
import { say, withProgress } from "./terminal.js";

export function backupCommand(program: Command): void {
  withRepo(program.command("backup"))
    .description("make a consistent, startable copy of the repo, also while the node runs")
    .argument("<dir>", "a new or empty folder")
    .action(run);
}

async function run(dir: string, flags: Flags): Promise<void> {
  const { config, paths } = await locate(flags);
  (await import("./database.js")).refuseForDatabase({ config, paths }, "backup");
  const { backUp } = await import("../../repo/data/copy.js");
  const target = repoPaths(resolve(dir));
  await lendFolder(target.root);
  const { records, bytes } = await withProgress((progress) => backUp(paths, target, progress));
  await noteBackup(paths, { time: Date.now(), folder: target.root });
  say(`Backed up ${counted(records, "record")} (${sizeOf(bytes)}) and the keys to ${target.root}.`);
  say(
    existsSync(target.passphrase)
      ? "The passphrase is in it too, so whoever reads it has the node's keys."
      : "Starting it takes the repo's passphrase, which is not in it.",
  );
}
