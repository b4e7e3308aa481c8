// A node inside a program of the user's. Signals, exits and uncaught errors stay that program's.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Plugin } from "./plugins/types.js";

/** The keys of the config file. Those that are named here or in `DEFAULTS` differ from it. */
export interface NodeOptions {
  [setting: string]: unknown;
  host?: string;
  port?: number;
  topic?: string;
  /** Without it, the node keeps its data in a temporary folder, which `close` deletes. */
  repo?: string;
  /** Functions, or the paths of files that export one. The files load first. */
  plugins?: (Plugin | string)[];
}

export interface RunningNode {
  /** Where a client on this machine connects, such as `ws://127.0.0.1:41233`. */
  url: string;
  /** The node's multiaddrs, for another node's `bootstrap`. */
  addresses: string[];
  /** Answers what has been read, and frees the ports, the threads and the repo. */
  close(): Promise<void>;
}

const DEFAULTS: NodeOptions = { host: "127.0.0.1", port: 0, p2pPort: 0, logLevel: "error" };

/** Starts a node, and resolves once it serves. If it rejects, nothing is left running. */
export async function startNode(options: NodeOptions = {}): Promise<RunningNode> {
  // Importing the package costs nothing until a node is started.
  const [{ loadWithSources }, { createLogger }, { startDaemon }] = await Promise.all([
    import("./config/load.js"),
    import("./log.js"),
    import("./daemon.js"),
  ]);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const { plugins = [], ...settings } = { ...DEFAULTS, ...Object.fromEntries(given) };
  if (!Array.isArray(plugins)) throw new TypeError("plugins must be a list of functions or paths");
  const pluginFunctions = plugins.filter((plugin) => typeof plugin === "function");
  const files = plugins.filter((plugin) => typeof plugin !== "function");
  const { config } = loadWithSources({}, {}, { ...settings, plugins: files });

  const temporary = settings.repo === undefined;
  if (temporary) config.repo = await mkdtemp(join(tmpdir(), "tooldb-node-"));
  const discard = async (): Promise<void> => {
    if (temporary) await rm(config.repo, { recursive: true, force: true });
  };
  try {
    const log = createLogger(config.logLevel, 2);
    const daemon = await startDaemon({ log, readConfig: () => config, pluginFunctions }, config);
    let closed: Promise<void> | undefined;
    return {
      url: daemon.url,
      addresses: daemon.info().addresses,
      close: () => (closed ??= daemon.stop().then(discard)),
    };
  } catch (error) {
    await discard();
    throw error;
  }
}
