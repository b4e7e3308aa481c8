import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import type { Status } from "../../admin/status.js";
import { loadWithSources, valueAt } from "../../config/load.js";
import type { Config } from "../../config/schema.js";
import { readTextFile } from "../../config/text-file.js";
import { repoPaths } from "../../repo/layout.js";
import { UserError } from "../../util/errors.js";
import type { JsonObject } from "../../util/json.js";
import { askNode } from "../node/ask.js";
import { say } from "../repo/terminal.js";
import { BACKUP_TIMER, HIDDEN, NODE_UNIT, SERVICE, UNITS } from "./layout.js";
import { Plan, type PlanFlags } from "./plan.js";
import { ENVIRONMENT, FIRST_CONFIG, PROGRAM, UNIT_MARK, unitText, withSettings } from "./texts.js";

/** All but the plan's flags are settings. */
export type InstallFlags = PlanFlags & JsonObject;

const { user } = SERVICE;
const OWN = { mode: 0o700, owner: `${user}:${user}`, deep: true };
const SHARED = { mode: 0o640, owner: `root:${user}` };
const PUBLIC = { mode: 0o644, owner: "root:root" };
const NOBODY = 65534;
const CERTIFICATE_MS = 240_000;

export async function install({ dryRun, root, ...settings }: InstallFlags): Promise<void> {
  const plan = new Plan({ dryRun, root });
  if (!dryRun) requireSystem(plan);
  if (plan.live) requireReachable();

  const file = plan.has(SERVICE.config) ? plan.at(SERVICE.config) : undefined;
  const { config, sources } = loadWithSources({ ...settings, config: file }, {});
  const given = [...sources]
    .filter(([, source]) => source.startsWith("--"))
    .map(([key]) => [key, valueAt(config, [key])] as const);
  const toml = file ? readTextFile(file, "the config file") : FIRST_CONFIG;

  if (!plan.has("/etc")) plan.folder("/etc", { ...PUBLIC, mode: 0o755 });
  plan.run("systemd-sysusers", "--inline", `u ${user} - "Tool Db node" ${SERVICE.repo}`);
  plan.folder(SERVICE.repo, OWN);
  plan.folder(SERVICE.backups, OWN);
  plan.folder(SERVICE.settings, { ...SHARED, mode: 0o750 });
  planPassphrase(plan);
  const changes = [
    plan.file(SERVICE.config, withSettings(toml, Object.fromEntries(given)), SHARED),
    !plan.has(SERVICE.environment) && plan.file(SERVICE.environment, ENVIRONMENT, SHARED),
    ...UNITS.map((name) => planUnit(plan, name)),
  ];
  plan.run("systemctl", "enable", NODE_UNIT, BACKUP_TIMER);
  if (plan.live) {
    plan.run("systemctl", "daemon-reload");
    plan.run("systemctl", changes.includes(true) ? "restart" : "start", NODE_UNIT, BACKUP_TIMER);
  }
  await plan.carryOut();
  if (plan.live && !dryRun) await awaitService(config);
}

export async function uninstall(flags: PlanFlags): Promise<void> {
  const plan = new Plan(flags);
  if (!flags.dryRun) requireSystem(plan);
  const units = UNITS.filter((name) => plan.has(`${SERVICE.units}/${name}`));
  if (units.length === 0) return say("The service is not installed.");
  if (plan.live) plan.run("systemctl", "stop", ...units);
  plan.run("systemctl", "disable", ...units);
  for (const name of units) plan.remove(`${SERVICE.units}/${name}`);
  if (plan.live) plan.run("systemctl", "daemon-reload");
  await plan.carryOut();
  say(`The user ${user}, ${SERVICE.repo}, ${SERVICE.backups} and ${SERVICE.settings} stay.`);
}

function requireSystem(plan: Plan): void {
  if (plan.live && !existsSync("/run/systemd/system")) {
    throw new UserError(
      'This machine does not run systemd. Have its own service manager run "tooldb-node start".',
    );
  }
  if (process.getuid?.() !== 0) throw new UserError("This takes root. Run it with sudo.");
}

/** The service's user has no rights beyond anyone's. */
function requireReachable(): void {
  const [node, script] = PROGRAM;
  const asNobody = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const hidden = PROGRAM.find((path) => HIDDEN.test(path) || /[^\w@+./-]/.test(path));
  if (!hidden && spawnSync(node, [script, "--version"], { ...asNobody, cwd: "/" }).status === 0) {
    return;
  }
  throw new UserError(
    `The service could not run ${hidden ?? PROGRAM.join(" ")}. Install Node and this package for all users, in a plain path such as /usr/local.`,
  );
}

function planPassphrase(plan: Plan): void {
  if (plan.has(SERVICE.passphrase)) return void plan.keep(SERVICE.passphrase, SHARED);
  if (plan.has(repoPaths(SERVICE.repo).keys)) {
    throw new UserError(
      `${SERVICE.repo} has keys already. Put their passphrase in ${SERVICE.passphrase}, and run this again.`,
    );
  }
  const passphrase = `${randomBytes(32).toString("base64url")}\n`;
  plan.file(SERVICE.passphrase, passphrase, SHARED, "(32 random bytes)\n");
}

/** A unit that was put there by hand is kept beside the new one. */
function planUnit(plan: Plan, name: string): boolean {
  const path = `${SERVICE.units}/${name}`;
  const old = plan.has(path) ? readTextFile(plan.at(path), "the unit") : UNIT_MARK;
  if (!old.startsWith(UNIT_MARK)) plan.file(`${path}.old`, old, { ...PUBLIC, mode: 0o600 });
  return plan.file(path, unitText(name), PUBLIC);
}

async function awaitService({ domain, publicUrl }: Config): Promise<void> {
  const { url, certificate } = await askNode<Status>({ repo: SERVICE.repo }, "status");
  if (domain && !certificate) {
    say(`The service runs. Waiting for the certificate of ${domain}`);
    await askNode({ repo: SERVICE.repo }, "awaitCertificate", { patienceMs: CERTIFICATE_MS });
  }
  say("");
  say(`The node serves ${publicUrl ?? url}. "sudo tooldb-node doctor" checks it.`);
  say(`Keep a copy of ${SERVICE.passphrase} elsewhere: a backup's keys are of no use without it.`);
}
