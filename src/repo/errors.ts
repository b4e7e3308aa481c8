import { codeOf, messageOf, UserError } from "../util/errors.js";

/** Turns a system error met in a repo's folder into one with a remedy. Others pass unchanged. */
export function explainRepoError(error: unknown, root: string): unknown {
  if (error instanceof UserError) return error;
  if (codeOf(error) === undefined && !mayBeFullDisk(error)) return error;
  // LMDB's word for a reader whose process id is already another's.
  if (messageOf(error).includes("No transaction to renew")) {
    return new UserError(
      `Cannot read the repo ${root}: a process with the same id in another container has it open. Run this in the node's container, or with --pid container:NAME.`,
    );
  }
  return new UserError(`Cannot use the repo ${root} (${messageOf(error)}). ${remedyFor(error)}.`);
}

/** Whether a write failed for lack of room. LMDB reports one that only partly fits as an I/O error. */
export function mayBeFullDisk(error: unknown): boolean {
  return /ENOSPC|EDQUOT|EFBIG|no space left|quota exceeded|file too large|input.output error/i.test(
    messageOf(error),
  );
}

function remedyFor(error: unknown): string {
  if (!mayBeFullDisk(error)) {
    return "Make it a folder that this user can write, or choose another folder";
  }
  return /input.output/i.test(messageOf(error))
    ? "The disk is full, or else failing. Free some disk space, or choose another folder"
    : "Free some disk space, or choose another folder";
}
