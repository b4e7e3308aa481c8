import type { Command } from "commander";

/** Adds the flags by which every command finds its repo and its records. */
export function withRepo(command: Command): Command {
  return command
    .option("--repo <dir>", "the repo's folder (default: ~/.tooldb-node)")
    .option("--store <url>", "the PostgreSQL database that has the records, if the repo does not")
    .option("--config <file>", "a TOML file of settings");
}

/** Gathers a flag that may be given more than once. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
