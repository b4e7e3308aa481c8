import type { Command } from "commander";
import { withAddresses } from "../start.js";
import type { InstallFlags } from "./install.js";
import type { PlanFlags } from "./plan.js";

export function serviceCommand(program: Command): void {
  const service = program.command("service").description("install the node as a systemd service");
  const add = (name: string, description: string): Command =>
    service
      .command(name)
      .description(description)
      .option("--dry-run", "show each step and file, and change nothing")
      .option("--root <dir>", "work on the system in this folder, and start or stop nothing");

  withAddresses(
    add("install", "make the user, folders, config, units and backup timer, and start"),
  ).action(async (flags: InstallFlags) => (await import("./install.js")).install(flags));

  add("uninstall", "stop the service and remove its units; the data stays").action(
    async (flags: PlanFlags) => (await import("./install.js")).uninstall(flags),
  );
}
