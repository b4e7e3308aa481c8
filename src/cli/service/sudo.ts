// Where the service is installed, root's commands mean the service, and run as its user. So they
// leave no file that it cannot read, and a file that it has planted cannot borrow root's rights.
import { existsSync, readFileSync, statSync } from "node:fs";
import { lchown, mkdir, rmdir, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { parseEnv } from "node:util";
import type { Command } from "commander";
import type { Config } from "../../config/schema.js";
import { messageOf, UserError } from "../../util/errors.js";
import { SERVICE } from "./layout.js";

type Flags = { repo?: string; config?: string };

/** Runs before each command. One that names some other repo is left alone. */
export async function followService(command: Command): Promise<void> {
  if (process.geteuid?.() !== 0 || !existsSync(SERVICE.environment)) return;
  const variables = parseEnv(readFileSync(SERVICE.environment, "utf8")) as Record<string, string>;
  const takes = (flag: string): boolean =>
    [command, command.parent].some((each) => each?.options.some(({ long }) => long === flag));
  const { env } = process;

  if (takes("--repo") && (await meansService(command.optsWithGlobals(), variables))) {
    for (const [name, value] of Object.entries(variables)) {
      if (!env[name] && !env[name.replace(/_FILE$/, "")]) env[name] = value;
    }
    becomeService(command.name() === "start");
  } else if (takes("--url") && !env.TOOLDB_URL && !env.TOOLDB_PORT) {
    const config = await configOf({}, variables);
    if (config) env.TOOLDB_URL = config.publicUrl ?? `ws://localhost:${config.port}`;
  }
}

/** Runs a job with the rights of whoever typed the command, for a path that they named. */
export async function asCaller<T>(job: () => T | Promise<T>): Promise<T> {
  const [real, effective] = [process.getuid?.(), process.geteuid?.()];
  if (real !== 0 || !effective) return job();
  process.seteuid?.(real);
  try {
    return await job();
  } finally {
    process.seteuid?.(effective);
  }
}

/** Makes a new folder for the service's user, also where only root may make one. */
export async function lendFolder(path: string): Promise<void> {
  const [user, group = -1] = [process.geteuid?.(), process.getegid?.()];
  if (!user || process.getuid?.() !== 0 || existsSync(path)) return;
  const works = (job: Promise<unknown>): Promise<boolean> => job.then(Boolean, () => false);
  if (await works(mkdir(path, { recursive: true, mode: 0o700 }))) return;
  const umask = process.umask(0o022);
  const lend = (): Promise<boolean> =>
    mkdir(path, { recursive: true }).then(() => lchown(path, user, group).then(() => true));
  const lent = await works(asCaller(lend));
  process.umask(umask);
  if (!lent || (await works(stat(path)))) return;
  await asCaller(() => rmdir(path));
  throw new UserError(
    `The user ${SERVICE.user} cannot reach ${path}. Choose a place such as ${SERVICE.backups}.`,
  );
}

async function meansService(flags: Flags, variables: Record<string, string>): Promise<boolean> {
  let repo = flags.repo ?? process.env.TOOLDB_REPO;
  const file = flags.config ?? process.env.TOOLDB_CONFIG;
  if (!repo && (!file || resolve(file) === variables.TOOLDB_CONFIG)) return true;
  repo ||= (await configOf(flags, process.env))?.repo;
  const ownerOf = (path = ""): number | undefined => statSync(path, { throwIfNoEntry: false })?.uid;
  const owner = ownerOf(repo);
  return Boolean(owner) && owner === ownerOf(variables.TOOLDB_REPO);
}

async function configOf(flags: Flags, env: NodeJS.ProcessEnv): Promise<Config | undefined> {
  const { loadConfig } = await import("../../config/load.js");
  try {
    return loadConfig(flags, env);
  } catch {
    return undefined;
  }
}

/** A node gives root up for good. A command keeps the way back, for `asCaller`. */
function becomeService(forGood: boolean): void {
  const { user } = SERVICE;
  try {
    // Node's types leave it out.
    (process as unknown as { initgroups(user: string, group: string): void }).initgroups(
      user,
      user,
    );
    process.setgid?.(user);
    if (forGood) process.setuid?.(user);
    else process.seteuid?.(user);
  } catch (error) {
    throw new UserError(
      `Cannot act as the user ${user} (${messageOf(error)}). Run "tooldb-node service install" again.`,
    );
  }
}
