import { realpath } from "node:fs/promises";
import type { Command } from "commander";
import type { Reloaded } from "../../admin/settings.js";
import { counted } from "../../repo/counted.js";
import { warn } from "../repo/terminal.js";
import { askNode, withNode, type NodeFlags } from "./ask.js";
import { describeCertificate, print } from "./output.js";

/** Each plugin may take half a minute to load. */
const PATIENCE_MS = 120_000;

export function reloadCommand(program: Command): void {
  withNode(
    program.command("reload").description("swap in new rules, plugins and certificates"),
  ).action(async (flags: NodeFlags) => {
    const reloaded = await askNode<Reloaded>(flags, "reload", { patienceMs: PATIENCE_MS });
    print(flags, reloaded, describe);
    for (const warning of reloaded.warnings ?? []) warn(`warning: ${warning}`);
    if (flags.config) await warnIfUnread(flags.config, reloaded.configFile);
  });
}

/** `--config` only finds the node, which reads the file that it was started with. */
async function warnIfUnread(given: string, read: string | null | undefined): Promise<void> {
  const real = (path: string): Promise<string> => realpath(path).catch(() => path);
  // A node of an older release does not say.
  if (read === undefined || (read && (await real(read)) === (await real(given)))) return;
  warn(
    `warning: ${given} was not applied: the node was started with ${read ?? "no config file"}. Restart it with --config ${given}${read ? ", or edit that one" : ""}.`,
  );
}

function describe({ rules, plugins, certificate, needsRestart }: Reloaded): string[] {
  const lines = [`Reloaded ${counted(rules, "rule")} and ${counted(plugins.length, "plugin")}.`];
  if (certificate) lines.push(`The certificate is for ${describeCertificate(certificate)}.`);
  if (needsRestart.length > 0) {
    lines.push(`Changed, and waiting for a restart: ${needsRestart.join(", ")}.`);
  }
  return lines;
}
