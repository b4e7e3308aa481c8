import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { UserError } from "../../util/errors.js";
import { TimeoutError, within } from "../../util/time.js";
import { withRepo } from "../options.js";
import { SERVICE } from "../service/layout.js";

export type NodeFlags = { repo?: string; config?: string; json?: boolean };

export interface Question {
  params?: object;
  /** How long the node may take to answer. */
  patienceMs?: number;
}

export const PATIENCE_MS = 10_000;

/** Adds the flags that find the node, and `--json`. */
export function withNode(command: Command): Command {
  return withRepo(command).option("--json", "print JSON");
}

/** Calls a control method of the node that runs on the flags' repo. */
export async function askNode<T>(
  flags: NodeFlags,
  method: string,
  { params, patienceMs = PATIENCE_MS }: Question = {},
): Promise<T> {
  const [repo, { callControl, NotRunningError }, { repoPaths }] = await Promise.all([
    findRepo(flags),
    import("../../admin/control-socket.js"),
    import("../../repo/layout.js"),
  ]);
  try {
    return await within(
      patienceMs,
      method,
      callControl<T>(repoPaths(repo).control, method, params),
    );
  } catch (error) {
    if (error instanceof NotRunningError && mayMeanService(flags)) {
      throw new NotRunningError(`${error.message} For the installed service, use sudo.`);
    }
    if (!(error instanceof TimeoutError)) throw error;
    throw new UserError(
      `The node on ${repo} did not answer in ${patienceMs / 1000} s. See its log, and whether it is suspended.`,
    );
  }
}

function mayMeanService({ repo, config }: NodeFlags): boolean {
  return !repo && !config && process.getuid?.() !== 0 && existsSync(SERVICE.settings);
}

/** Reads the config only if it must, so that a half-edited file does not hide a running node. */
export async function findRepo(flags: NodeFlags): Promise<string> {
  const given = flags.repo ?? process.env.TOOLDB_REPO;
  if (given) return resolve(given);
  const { loadConfig } = await import("../../config/load.js");
  return loadConfig(flags).repo;
}
