import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Command } from "commander";
import type { Config } from "../config/schema.js";
import { repoPaths } from "../repo/layout.js";
import { columns } from "./format.js";
import { withNode, type NodeFlags } from "./node/ask.js";
import { print } from "./node/output.js";
import { drained } from "./repo/terminal.js";

interface Report {
  file: string | null;
  settings: { name: string; value: unknown; source: string }[];
  warnings: string[];
}

const SECRETS = ["TOOLDB_PASSPHRASE", "TOOLDB_CLUSTER_SECRET"];

export function configCommand(program: Command): void {
  const config = program.command("config").description("check the settings without starting");
  withNode(config.command("check"))
    .description("validate the settings and plugins, and show where each setting comes from")
    .action(check);
}

async function check(flags: NodeFlags): Promise<void> {
  const { loadWithSources, valueAt } = await import("../config/load.js");
  const { SETTINGS } = await import("../config/environment.js");
  const { readSecret } = await import("../config/secrets.js");
  const { configWarnings } = await import("../config/warnings.js");
  const { readCertificate } = await import("../network/certificate.js");

  const { config, file = null, sources } = loadWithSources(flags);
  readCertificate(config);
  const secrets = SECRETS.filter((name) => readSecret(name)).map((name) => {
    return { name, value: "(secret)", source: process.env[`${name}_FILE`] || "the environment" };
  });
  if (config.plugins.length > 0) await tryPlugins(config);

  const settings = SETTINGS.map(({ path }) => {
    const [name, value = null] = [path.join("."), valueAt(config, path)];
    const shown =
      typeof value === "string" ? value.replace(/(?<=:\/\/[^/:@]*:).*@/, "***@") : value;
    return { name, value: shown, source: sources.get(name) ?? "default" };
  });
  const warnings = configWarnings(config);
  print(flags, { file, settings: [...settings, ...secrets], warnings }, describe);
  // A plugin may have left a timer running.
  await drained();
  process.exit(0);
}

/** Loads the plugins on an empty repo, so that what they write at load goes nowhere. */
async function tryPlugins(config: Config): Promise<void> {
  const { withWriter } = await import("./repo/writer.js");
  const repo = await mkdtemp(join(tmpdir(), "tooldb-check-"));
  try {
    const scratch = { config: { ...config, repo, threads: 0 }, paths: repoPaths(repo) };
    await withWriter(scratch, { create: true }, () => Promise.resolve());
  } finally {
    await rm(repo, { recursive: true, force: true });
  }
}

/** What was set comes last, where the eye is when the output ends. */
function describe({ file, settings, warnings }: Report): string[] {
  const rows = settings
    .toSorted((a, b) => Number(a.source !== "default") - Number(b.source !== "default"))
    .map(({ name, value, source }) => [
      name,
      source,
      value === null ? "none" : JSON.stringify(value),
    ]);
  return [
    ...columns([["SETTING", "FROM", "VALUE"], ...rows]),
    "",
    ...warnings.map((warning) => `warning: ${warning}`),
    file ? `${file} is valid.` : "The settings are valid. There is no config file.",
  ];
}
