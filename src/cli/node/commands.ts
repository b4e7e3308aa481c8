import type { Command } from "commander";
import { doctorCommand } from "../doctor/command.js";
import { healthCommand } from "./health.js";
import { peersCommand } from "./peers.js";
import { reloadCommand } from "./reload.js";
import { statusCommand } from "./status.js";

export function nodeCommands(program: Command): void {
  program.commandsGroup("Look after a running node:");
  statusCommand(program);
  peersCommand(program);
  reloadCommand(program);
  healthCommand(program);
  doctorCommand(program);
}
