/** A failure that the person at the terminal can mend. Its message is the cause and the remedy. */
export class UserError extends Error {
  override readonly name = "UserError";
}

/** The text of anything that was thrown, even of a value that refuses to become a string. */
export function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return "an unprintable error";
  }
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(thrown: unknown): unknown {
  return (thrown as { code?: unknown } | null | undefined)?.code;
}
