import type { Command } from "commander";
import { banCommands } from "./ban.js";
import { linkCommand } from "./link.js";
import { clientsCommand, limitsCommand, refusalsCommand } from "./load.js";
import { recordsCommand } from "./records.js";
import { topCommand } from "./top.js";

export function consoleCommands(program: Command): void {
  program.commandsGroup("See who uses a running node, and stop them:");
  linkCommand(program);
  recordsCommand(program);
  topCommand(program);
  clientsCommand(program);
  refusalsCommand(program);
  limitsCommand(program);
  banCommands(program);
}
