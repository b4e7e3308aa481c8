// Each command's file declares it, and imports what it runs only then, so that all start quickly.
import { Command } from "commander";
import { VERSION } from "../package.js";
import { printable } from "../util/printable.js";
import { UserError } from "../util/errors.js";
import { completionCommands } from "./completion.js";
import { configCommand } from "./config-check.js";
import { consoleCommands } from "./console/commands.js";
import { dataCommands } from "./data/commands.js";
import { nodeCommands } from "./node/commands.js";
import { repoCommands } from "./repo/commands.js";
import { serviceCommand } from "./service/commands.js";
import { followService } from "./service/sudo.js";
import { startCommand } from "./start.js";
import { requireWholeOutput } from "./stdout.js";

export async function main(argv: string[]): Promise<void> {
  const program = new Command("tooldb-node")
    .description("An always-on Tool Db peer that verifies, stores and relays signed records.")
    .version(VERSION)
    .hook("preAction", (_program, command) => followService(command));

  program.commandsGroup("Run a node:");
  startCommand(program);
  serviceCommand(program);
  configCommand(program);
  completionCommands(program);
  nodeCommands(program);
  consoleCommands(program);
  dataCommands(program);
  repoCommands(program);

  // A node only logs there, and counts what is lost.
  program.hook("preAction", (_, command) => {
    if (command.name() !== "start") requireWholeOutput();
  });

  try {
    await program.parseAsync(argv);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    process.stderr.write(`error: ${printable(error.message)}\n`, () => process.exit(1));
  }
}
