import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import { counted } from "../../repo/counted.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { locate } from "./locate.js";
import { say, warn, withProgress } from "./terminal.js";

const SHOWN_PROBLEMS = 100;

export function verifyCommand(program: Command): void {
  withRepo(program.command("verify"))
    .description("recheck every record, signature and index")
    .action(verify);
}

async function verify(flags: Flags): Promise<void> {
  const { config, paths } = await locate(flags);
  const { withSnapshot } = await import("../../repo/data/snapshot.js");
  const { verifyStore } = await import("../../repo/data/verify.js");

  let problems = 0;
  const onProblem = (table: string, problem: string): void => {
    if (++problems <= SHOWN_PROBLEMS) warn(`${table}: ${problem}`);
  };
  const { records, vouched } = await withSnapshot(paths, (snapshot) =>
    withProgress((progress) =>
      verifyStore(snapshot, { threads: config.threads, progress, onProblem }),
    ),
  );
  if (problems > 0) {
    throw new UserError(
      `The store of ${paths.root} has ${counted(problems, "problem")}. Restore a backup, or export it and import that into a new repo with --trust.`,
    );
  }
  const among = vouched > 0 ? ` (${counted(vouched, "vouched CRDT document")})` : "";
  say(`Verified ${counted(records, "record")}${among} and every index: no problems.`);
}
