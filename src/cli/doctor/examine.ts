import { NotRunningError } from "../../admin/control-socket.js";
import type { Status } from "../../admin/status.js";
import { loadWithSources } from "../../config/load.js";
import type { Config } from "../../config/schema.js";
import { configWarnings } from "../../config/warnings.js";
import { repoPaths } from "../../repo/layout.js";
import { messageOf } from "../../util/errors.js";
import { askNode, findRepo, type NodeFlags } from "../node/ask.js";
import { duration } from "../node/output.js";
import { hiddenFiles } from "../service/layout.js";
import { fail, ok, warn, type Check, type Finding, type Verdict } from "./finding.js";
import { checkBackup, checkCertificate, checkDisk, checkRepo } from "./machine.js";
import { checkBootstrap, checkClock, checkCluster, checkTrackers } from "./peers.js";
import { checkPorts, checkPublicUrl } from "./reach.js";

const CHECKS: Record<string, Check> = {
  repo: checkRepo,
  disk: checkDisk,
  backup: checkBackup,
  ports: checkPorts,
  certificate: checkCertificate,
  "public URL": checkPublicUrl,
  trackers: checkTrackers,
  bootstrap: checkBootstrap,
  cluster: checkCluster,
  clock: checkClock,
};

/** Runs every check that can be run, whichever others fail. */
export async function examine(flags: NodeFlags): Promise<Finding[]> {
  let config: Config | undefined;
  let status: Status | undefined;
  const findings = await run("config", () => {
    const loaded = loadWithSources(flags);
    config = loaded.config;
    const valid = ok(loaded.file ? `${loaded.file} is valid.` : "There is no config file.");
    return [valid, ...[...configWarnings(config), ...hiddenFiles(config)].map(warn)];
  });
  const repo = await findRepo(flags).catch(() => undefined);
  if (repo === undefined) return findings;

  const onNode = await run("node", async () => {
    try {
      status = await askNode<Status>({ repo }, "status");
    } catch (error) {
      if (!(error instanceof NotRunningError)) throw error;
      return fail(`No node is running on ${repo}. Start it, or see its log for why it stopped.`);
    }
    config = await askNode<Config>({ repo }, "config");
    return describeNode(status);
  });
  findings.push(...onNode);
  if (config === undefined) return findings;

  const patient = { config, paths: repoPaths(repo), status };
  const rest = Object.entries(CHECKS).map(([name, check]) => run(name, () => check(patient)));
  return [...findings, ...(await Promise.all(rest)).flat()];
}

async function run(check: string, job: () => ReturnType<Check>): Promise<Finding[]> {
  try {
    return [await job()].flat().map((verdict) => ({ check, ...verdict }));
  } catch (error) {
    return [{ check, ...fail(messageOf(error)) }];
  }
}

function describeNode({ version, uptimeSeconds, reloadError, needsRestart }: Status): Verdict[] {
  const verdicts = [ok(`tooldb-node ${version} has been running for ${duration(uptimeSeconds)}.`)];
  if (reloadError) verdicts.push(fail(`The last reload was turned down: ${reloadError}`));
  if (needsRestart.length > 0) {
    verdicts.push(warn(`These have changed: ${needsRestart.join(", ")}. Restart the node.`));
  }
  return verdicts;
}
