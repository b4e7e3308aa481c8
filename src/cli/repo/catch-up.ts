import type { Logger } from "pino";
import { MIGRATIONS as migrations } from "../../../migrations/index.js";
import type { Config } from "../../config/schema.js";
import { explainRepoError } from "../../repo/errors.js";
import { repoPaths } from "../../repo/layout.js";
import { migrate } from "../../repo/migrate/runner.js";
import { readVersion } from "../../repo/version.js";
import { givenPassphrase as newPassphrase } from "./passphrases.js";
import { clearProgress, withProgress } from "./terminal.js";

/** What `start --migrate` does first. A folder that is yet to become a repo needs nothing. */
export async function catchUp(config: Config, log: Logger): Promise<void> {
  const paths = repoPaths(config.repo);
  const report = (line: string): void => {
    clearProgress();
    log.info(line.trim());
  };
  if (config.store)
    report(await (await import("./database.js")).migrateDatabase(config, "migrate"));
  try {
    if (readVersion(paths) === undefined) return;
    await withProgress((progress) =>
      migrate({
        paths,
        config,
        migrations,
        to: migrations.length,
        progress,
        report,
        newPassphrase,
      }),
    );
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
}
