// A command writes to the store itself, or through the node that holds the repo's lock.
import { callControl, NotRunningError } from "../../admin/control-socket.js";
import { dataMethods, type DataMethods } from "../../admin/data-methods.js";
import { readSecret } from "../../config/secrets.js";
import { createLogger } from "../../log.js";
import { Bans } from "../../network/bans.js";
import { PluginHost } from "../../plugins/host.js";
import { Relay } from "../../relay/relay.js";
import { loadIdentity } from "../../repo/identity.js";
import { RepoLockedError } from "../../repo/lock.js";
import { openRepo, type Repo } from "../../repo/repo.js";
import type { Located } from "./locate.js";
import { repoPassphrase } from "./passphrases.js";

/** With `create`, a missing or empty folder becomes a repo. */
export async function withWriter<T>(
  located: Located,
  { create }: { create: boolean },
  job: (writer: DataMethods) => Promise<T>,
): Promise<T> {
  const { paths, config: purpose } = located;
  let repo: Repo;
  try {
    repo = await openRepo(paths.root, {
      create,
      purpose,
      database: located.config,
      passphrase: readSecret("TOOLDB_PASSPHRASE"),
    });
  } catch (error) {
    if (!(error instanceof RepoLockedError)) throw error;
    return job(await reachNode(paths.control, error));
  }
  try {
    return await runHere(repo, located, job);
  } finally {
    await repo.close();
  }
}

async function reachNode(socket: string, locked: RepoLockedError): Promise<DataMethods> {
  const writer: DataMethods = {
    importLimit: (params) => callControl(socket, "importLimit", params),
    import: (params) => callControl(socket, "import", params),
    remove: (params) => callControl(socket, "remove", params),
  };
  await writer.importLimit({}).catch((error: unknown) => {
    // Then it is another command that holds the lock.
    throw error instanceof NotRunningError ? locked : error;
  });
  return writer;
}

async function runHere<T>(
  { store, datastore, paths }: Repo,
  { config }: Located,
  job: (writer: DataMethods) => Promise<T>,
): Promise<T> {
  // The command reports refusals itself, so the log is for what goes wrong in a plugin.
  const log = createLogger(config.logLevel === "info" ? "warn" : config.logLevel, 2);
  const bans = await Bans.load(datastore, config.limits);
  const relay = new Relay({ store, log, isBanned: bans.hasAuthor }, config);
  let plugins: PluginHost | undefined;
  try {
    if (config.plugins.length > 0) {
      const { author: account } = await loadIdentity(paths, await repoPassphrase(paths));
      plugins = new PluginHost({ relay, account });
      await plugins.load(config);
    }
    return await job(dataMethods({ relay }, Boolean(readSecret("TOOLDB_CLUSTER_SECRET"))));
  } finally {
    await plugins?.close();
    await relay.close();
  }
}
