import type { Command } from "commander";
import { verifyCommand } from "./verify.js";

export function repoCommands(program: Command): void {
  program.commandsGroup("Look after a repo:");
  verifyCommand(program);
}
