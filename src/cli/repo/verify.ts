import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { readSecret } from "../../config/secrets.js";
import { counted } from "../../repo/counted.js";
import type { Verified } from "../../repo/data/verify.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { locate, type Located } from "./locate.js";
import { say, warn, withProgress } from "./terminal.js";

const SHOWN_PROBLEMS = 100;

export const UNDECRYPTED =
  "The key files are there. Set TOOLDB_PASSPHRASE_FILE to check that they can be decrypted.";

export function verifyCommand(program: Command): void {
  withRepo(program.command("verify"))
    .description("recheck every record, signature, index and key")
    .action(verify);
}

async function verify(flags: Flags): Promise<void> {
  const { records, vouched, decrypted } = await verifyRepo(await locate(flags));
  const among = vouched > 0 ? ` (${counted(vouched, "vouched CRDT document")})` : "";
  say(`Verified ${counted(records, "record")}${among} and every index: no problems.`);
  if (!decrypted) say(UNDECRYPTED);
}

/** Rejects if the store or the keys have a problem. */
export async function verifyRepo({
  config,
  paths,
}: Located): Promise<Verified & { decrypted: boolean }> {
  const { verifyKeys } = await import("../../repo/keys/verify-keys.js");
  const { withSnapshot } = await import("../../repo/data/snapshot.js");
  const { verifyStore } = await import("../../repo/data/verify.js");

  let problems = 0;
  const onProblem = (table: string, problem: string): void => {
    if (++problems <= SHOWN_PROBLEMS) warn(`${table}: ${problem}`);
  };
  const verified = config.store
    ? await (await import("./database.js")).verify(config, onProblem)
    : await withSnapshot(paths, (snapshot) =>
        withProgress((progress) =>
          verifyStore(snapshot, { threads: config.threads, progress, onProblem }),
        ),
      );
  if (problems > 0) {
    throw new UserError(
      `${config.store ? "The database" : `The store of ${paths.root}`} has ${counted(problems, "problem")}. Restore a backup, or export it and import that into a new repo with --trust.`,
    );
  }
  if (config.store && !existsSync(paths.root)) return { ...verified, decrypted: true };
  return { ...verified, decrypted: await verifyKeys(paths, readSecret("TOOLDB_PASSPHRASE")) };
}
