// What both entry points export, beside their `ToolDb`.
export type { IdListener } from "../hooks/id-listeners.js";
export type { KeyListener } from "../hooks/key-listeners.js";
export type { Verifier } from "../hooks/verifiers.js";
export type { FunctionReturn, PutMessage, ToolDbMessage } from "../protocol/messages.js";
export type { SignedRecord, SignedRecord as VerificationData } from "../record/record.js";
export type { Crdt, SubscribeOptions } from "./client.js";
export { ToolDbError, type ErrorCode } from "./errors.js";
export type { UserAccount } from "./user.js";
