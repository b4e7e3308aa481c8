import type { Command } from "commander";

export function dataCommands(program: Command): void {
  program.commandsGroup("Read and write records on any node:");
}
