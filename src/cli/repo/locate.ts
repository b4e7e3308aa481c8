import type { Flags } from "../../config/load.js";
import type { Config } from "../../config/schema.js";
import { repoPaths, type RepoPaths } from "../../repo/layout.js";

export interface Located {
  config: Config;
  paths: RepoPaths;
}

/** The settings and the repo that a command's flags lead to. */
export async function locate(flags: Flags): Promise<Located> {
  const { loadConfig } = await import("../../config/load.js");
  const config = loadConfig(flags);
  return { config, paths: repoPaths(config.repo) };
}
