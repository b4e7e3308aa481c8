import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { locate } from "./locate.js";
import { say, sayTable, withProgress } from "./terminal.js";

export function migrateCommand(program: Command): void {
  const command = withRepo(program.command("migrate"))
    .description("bring a repo, or a stock server's folder, to this release's version")
    .option("--to <version>", "go to this version instead; 0 is a stock server's folder")
    .option("--dry-run", "migrate a temporary copy, and leave the repo as it is")
    .action(run);
  // The parent takes these flags wherever they stand. Here they are for the help.
  withRepo(command.command("status"))
    .description("show the repo's version, and the migrations that it still needs")
    .action(() => status(command.opts()));
}

async function run(flags: Flags & { to?: string; dryRun?: boolean }): Promise<void> {
  if (flags.to !== undefined && !/^\d{1,9}$/.test(flags.to)) {
    throw new UserError(`--to must be a version number, not ${JSON.stringify(flags.to)}.`);
  }
  const { config, paths } = await locate(flags);
  if (config.store) {
    if (flags.to) throw new UserError("A database's schema only goes forward. Leave out --to.");
    const { migrateDatabase } = await import("./database.js");
    say(await migrateDatabase(config, flags.dryRun ? "rehearse" : "migrate"));
    if (!existsSync(paths.records)) return;
  }
  const { MIGRATIONS: migrations } = await import("../../../migrations/index.js");
  const { migrate, rehearse } = await import("../../repo/migrate/runner.js");
  const { firstPassphrase, givenPassphrase } = await import("./passphrases.js");

  const { dryRun } = flags;
  const to = Number(flags.to ?? migrations.length);
  const newPassphrase = dryRun ? givenPassphrase : firstPassphrase;
  // An orderly exit deletes the copy.
  if (dryRun) for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
  const from = await withProgress((progress) => {
    const options = { paths, config, migrations, to, progress, report: say, newPassphrase };
    return (dryRun ? rehearse : migrate)(options);
  });
  if (from === to) say(`The repo has version ${to} already.`);
  else if (dryRun) say(`That was a dry run: the repo still has version ${from}.`);
  else say(`The repo now has version ${to}.`);
}

async function status(flags: Flags): Promise<void> {
  const { config, paths } = await locate(flags);
  if (config.store)
    return say(await (await import("./database.js")).migrateDatabase(config, "nothing"));
  const { MIGRATIONS } = await import("../../../migrations/index.js");
  const { knownVersion } = await import("../../repo/migrate/runner.js");
  const held = knownVersion(paths, MIGRATIONS);
  say(`${paths.root} has version ${held}, and this release needs version ${MIGRATIONS.length}.`);
  sayTable(
    MIGRATIONS.map(({ version, description }) => [
      String(version),
      version <= held ? "done" : "pending",
      description,
    ]),
  );
}
