import type { Command } from "commander";

export function repoCommands(program: Command): void {
  program.commandsGroup("Look after a repo:");
}
