import type { CloseReason } from "../protocol/messages.js";
import type { RefusalCode } from "../protocol/results.js";

/** A node's refusal, or a failure on the client's side. docs/client.md explains each. */
export type ErrorCode =
  | RefusalCode
  | CloseReason
  | "Timeout"
  | "Disconnected"
  | "Closed"
  | "OutboxFull"
  | "UnknownUser"
  | "WrongPassword"
  | "NotAReader"
  | "Unsupported";

/** What the client rejects with. Its `code` is stable; its message is for people. */
export class ToolDbError extends Error {
  override readonly name = "ToolDbError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The key of the record, where the error is about one. */
    readonly key?: string,
  ) {
    super(`${code}: ${message}`);
  }
}

export function closedError(key?: string): ToolDbError {
  return new ToolDbError("Closed", "the client was closed", key);
}
