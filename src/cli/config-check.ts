import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Command } from "commander";
import type { Config } from "../config/schema.js";
import type { Expiring } from "../relay/forecast.js";
import { repoPaths } from "../repo/layout.js";
import { readVersion, REPO_VERSION } from "../repo/version.js";
import { messageOf } from "../util/errors.js";
import { columns } from "./format.js";
import { askNode, withNode, type NodeFlags } from "./node/ask.js";
import { COUNTING_MS, describeExpiring } from "./node/expiring.js";
import { print } from "./node/output.js";
import { drained } from "./repo/terminal.js";
import { hiddenFiles } from "./service/layout.js";

interface Report {
  file: string | null;
  settings: { name: string; value: unknown; source: string }[];
  warnings: string[];
  expiring: Expiring[];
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
  const warnings = [...configWarnings(config), ...hiddenFiles(config)];
  const expiring = await countExpiring(config).catch((error: unknown) => {
    warnings.push(`Cannot count what the times to live would remove. ${messageOf(error)}`);
    return [];
  });
  print(flags, { file, settings: [...settings, ...secrets], warnings, expiring }, describe);
  // A plugin may have left a timer running.
  await drained();
  process.exit(0);
}

/** Loads the plugins on an empty repo, so that what they write at load goes nowhere. */
async function tryPlugins(config: Config): Promise<void> {
  const { withWriter } = await import("./repo/writer.js");
  const repo = await mkdtemp(join(tmpdir(), "tooldb-check-"));
  try {
    const scratch = {
      config: { ...config, repo, store: undefined, threads: 0 },
      paths: repoPaths(repo),
    };
    await withWriter(scratch, { create: true }, () => Promise.resolve());
  } finally {
    await rm(repo, { recursive: true, force: true });
  }
}

/** A running node knows which rules are new. Without one, all of them count. */
async function countExpiring({ repo, rules }: Config): Promise<Expiring[]> {
  if (!rules.some(({ ttlSeconds }) => ttlSeconds)) return [];
  if (readVersion(repoPaths(repo)) !== REPO_VERSION) return [];
  const { NotRunningError } = await import("../admin/control-socket.js");
  try {
    return await askNode({ repo }, "expiring", { params: { rules }, patienceMs: COUNTING_MS });
  } catch (error) {
    if (!(error instanceof NotRunningError)) throw error;
  }
  const { forecast } = await import("../relay/forecast.js");
  const store = (await import("../repo/repo.js")).readRepo(repo);
  return forecast(store, rules, [], Date.now()).finally(() => store.close());
}

/** What was set comes last, where the eye is when the output ends. */
function describe({ file, settings, warnings, expiring }: Report): string[] {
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
    ...expiring.map((loss) => `warning: ${describeExpiring(loss, "would remove")}`),
    file ? `${file} is valid.` : "The settings are valid. There is no config file.",
  ];
}
