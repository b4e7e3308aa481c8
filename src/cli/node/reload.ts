import type { Command } from "commander";
import type { Reloaded } from "../../admin/settings.js";
import { counted } from "../../repo/counted.js";
import { askNode, withNode, type NodeFlags } from "./ask.js";
import { describeCertificate, print } from "./output.js";

/** Each plugin may take half a minute to load. */
const PATIENCE_MS = 120_000;

export function reloadCommand(program: Command): void {
  withNode(
    program.command("reload").description("swap in new rules, plugins and certificates"),
  ).action(async (flags: NodeFlags) => {
    print(flags, await askNode<Reloaded>(flags, "reload", { patienceMs: PATIENCE_MS }), describe);
  });
}

function describe({ rules, plugins, certificate, needsRestart }: Reloaded): string[] {
  const lines = [`Reloaded ${counted(rules, "rule")} and ${counted(plugins.length, "plugin")}.`];
  if (certificate) lines.push(`The certificate is for ${describeCertificate(certificate)}.`);
  if (needsRestart.length > 0) {
    lines.push(`Changed, and waiting for a restart: ${needsRestart.join(", ")}.`);
  }
  return lines;
}
