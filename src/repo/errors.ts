import { codeOf, messageOf, UserError } from "../util/errors.js";

/** Turns a system error met in a repo's folder into one with a remedy. Others pass unchanged. */
export function explainRepoError(error: unknown, root: string): unknown {
  if (error instanceof UserError || codeOf(error) === undefined) return error;
  // LMDB's word for a reader whose process id is already another's.
  if (messageOf(error).includes("No transaction to renew")) {
    return new UserError(
      `Cannot read the repo ${root}: a process with the same id in another container has it open. Run this in the node's container, or with --pid container:NAME.`,
    );
  }
  const remedy = /ENOSPC|No space left/.test(messageOf(error))
    ? "Free some disk space"
    : "Make it a folder that this user can write";
  return new UserError(
    `Cannot use the repo ${root} (${messageOf(error)}). ${remedy}, or choose another folder.`,
  );
}
