import { existsSync, readdirSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { counted } from "../../repo/counted.js";
import { copyDurably, handOver, makeFolder } from "../../repo/files.js";
import { repoPaths, type RepoPaths } from "../../repo/layout.js";
import { readVersion, requireCurrent } from "../../repo/version.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { asCaller } from "../service/sudo.js";
import { locate } from "./locate.js";
import { say } from "./terminal.js";
import { UNDECRYPTED, verifyRepo } from "./verify.js";

const PARTS = ["passphrase", "keys", "oldKeys", "datastore", "records", "version"] as const;

export function restoreCommand(program: Command): void {
  withRepo(program.command("restore"))
    .description("verify a backup and put it in the repo's place; the old repo is kept")
    .argument("<backup>", "the backup's folder")
    .action(run);
}

async function run(folder: string, flags: Flags): Promise<void> {
  const { config, paths } = await locate(flags);
  const backup = repoPaths(resolve(folder));
  await asCaller(() => requireBackup(backup, paths));
  const { restoreRepo } = await import("../../repo/restore.js");

  let verified = { records: 0, decrypted: false };
  const aside = await restoreRepo(paths, async (staged) => {
    await asCaller(async () => {
      await makeFolder(staged.root);
      try {
        for (const part of PARTS) await copyDurably(backup[part], staged[part]);
      } finally {
        await handOver(staged.root, paths.root);
      }
    });
    // The copy is what will serve, so it is the copy that is checked.
    verified = await verifyRepo({ config: { ...config, store: undefined }, paths: staged }).catch(
      (error: unknown) => {
        if (!(error instanceof UserError)) throw error;
        const cause = error.message.replaceAll(staged.root, backup.root);
        throw new UserError(`Nothing was restored. ${cause}`);
      },
    );
    await handOver(staged.root, paths.root);
    await handOver(paths.lock, paths.root);
  });
  say(
    `Verified and restored ${counted(verified.records, "record")} and the keys to ${paths.root}.`,
  );
  if (!verified.decrypted) say(UNDECRYPTED);
  if (aside) say(`The old repo is in ${aside}. Delete it when you no longer need it.`);
}

function requireBackup(backup: RepoPaths, paths: RepoPaths): void {
  if (!existsSync(backup.version) && !existsSync(backup.copying)) {
    throw new UserError(`There is no backup at ${backup.root}. Name the folder of one backup.`);
  }
  requireCurrent(backup, readVersion(backup));
  // Root would copy whatever a link points to, and hand it to the repo's owner.
  const link = readdirSync(backup.root, { recursive: true, withFileTypes: true }).find((entry) =>
    entry.isSymbolicLink(),
  );
  if (link)
    throw new UserError(`${backup.root} holds a link, ${link.name}. Put a copy in its place.`);
  if (existsSync(paths.root) && realpathSync(paths.root) === realpathSync(backup.root)) {
    throw new UserError(`${backup.root} is the repo itself. Name a backup, or check --repo.`);
  }
}
