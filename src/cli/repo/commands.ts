import type { Command } from "commander";
import { backupCommand } from "./backup.js";
import { compactCommand } from "./compact.js";
import { exportCommand } from "./export.js";
import { idCommand } from "./id.js";
import { importCommand } from "./import.js";
import { initCommand } from "./init.js";
import { keyCommand } from "./key.js";
import { migrateCommand } from "./migrate.js";
import { removeCommand } from "./remove.js";
import { restoreCommand } from "./restore.js";
import { verifyCommand } from "./verify.js";

export function repoCommands(program: Command): void {
  program.commandsGroup("Look after a repo:");
  initCommand(program);
  idCommand(program);
  keyCommand(program);
  migrateCommand(program);
  exportCommand(program);
  importCommand(program);
  backupCommand(program);
  restoreCommand(program);
  verifyCommand(program);
  compactCommand(program);
  removeCommand(program);
}
