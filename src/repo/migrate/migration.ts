import type { Config } from "../../config/schema.js";
import type { RepoPaths } from "../layout.js";
import type { Progress } from "../progress.js";

export interface MigrationContext {
  paths: RepoPaths;
  config: Config;
  /** An empty folder on the repo's file system. It goes when the step ends. */
  scratch: string;
  progress: Progress;
  /** Adds a line to the summary. */
  report: (line: string) => void;
  /** The passphrase for keys that are yet to be made. Undefined asks for a generated one. */
  newPassphrase: () => Promise<string | undefined>;
}

/**
 * The step between the repo versions `version - 1` and `version`. The runner holds the lock, and
 * writes the new version once a step has resolved. So a step must have synced its work by then,
 * and must be able to start again on whatever a kill has left of it. A dry run is a real run on a
 * copy, which holds the files that `repoPaths` names.
 */
export interface Migration {
  version: number;
  description: string;
  migrate(context: MigrationContext): Promise<void>;
  revert(context: MigrationContext): Promise<void>;
}
