import { realpath } from "node:fs/promises";
import type { Command } from "commander";
import type { Reloaded } from "../../admin/settings.js";
import type { Expiring } from "../../relay/forecast.js";
import { counted } from "../../repo/counted.js";
import { UserError } from "../../util/errors.js";
import { confirm, onTerminal } from "../confirm.js";
import { warn } from "../repo/terminal.js";
import { askNode, withNode, type NodeFlags } from "./ask.js";
import { COUNTING_MS, describeExpiring } from "./expiring.js";
import { describeCertificate, print } from "./output.js";

type ReloadFlags = NodeFlags & { yes?: boolean };

export function reloadCommand(program: Command): void {
  withNode(program.command("reload").description("swap in new rules, plugins and certificates"))
    .option("--yes", "do not ask before a new time to live removes records")
    .action(reload);
}

async function reload(flags: ReloadFlags): Promise<void> {
  if (onTerminal() && !flags.yes) await agreeOnLosses(flags);
  const reloaded = await askNode<Reloaded>(flags, "reload", { patienceMs: COUNTING_MS });
  print(flags, reloaded, describe);
  // A node of an older release, which runs on through an upgrade, does not say these.
  const { warnings = [], expiring = [], configFile } = reloaded as Partial<Reloaded>;
  const losses = expiring.map((loss) => describeExpiring(loss, "removes"));
  for (const warning of [...warnings, ...losses]) warn(`warning: ${warning}`);
  const given = flags.config ?? process.env.TOOLDB_CONFIG;
  if (given && configFile !== undefined) await warnIfUnread(given, configFile);
}

async function agreeOnLosses(flags: NodeFlags): Promise<void> {
  const losses = await askNode<Expiring[]>(flags, "expiring", { patienceMs: COUNTING_MS });
  for (const loss of losses) warn(describeExpiring(loss, "would remove"));
  if (losses.length === 0 || (await confirm("Reload all the same?"))) return;
  throw new UserError("Nothing was reloaded. Mend the config file, as a restart would apply it.");
}

/** `--config` only finds the node, which reads the file that it was started with. */
async function warnIfUnread(given: string, read: string | null): Promise<void> {
  const real = (path: string): Promise<string> => realpath(path).catch(() => path);
  if (read && (await real(read)) === (await real(given))) return;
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
