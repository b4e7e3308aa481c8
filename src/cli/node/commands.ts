import type { Command } from "commander";

export function nodeCommands(program: Command): void {
  program.commandsGroup("Look after a running node:");
}
