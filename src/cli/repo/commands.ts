import type { Command } from "commander";
import { backupCommand } from "./backup.js";
import { compactCommand } from "./compact.js";
import { exportCommand } from "./export.js";
import { importCommand } from "./import.js";
import { removeCommand } from "./remove.js";
import { verifyCommand } from "./verify.js";

export function repoCommands(program: Command): void {
  program.commandsGroup("Look after a repo:");
  exportCommand(program);
  importCommand(program);
  backupCommand(program);
  verifyCommand(program);
  compactCommand(program);
  removeCommand(program);
}
