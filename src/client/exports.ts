// What both entry points export, beside their `ToolDb`.
export type { IdListener } from "../hooks/id-listeners.js";
export type { KeyListener } from "../hooks/key-listeners.js";
export type { Verifier } from "../hooks/verifiers.js";
export type { FunctionReturn, PutMessage, ToolDbMessage } from "../protocol/messages.js";
export type { ListOptions } from "../record/range.js";
export type { SignedRecord, SignedRecord as VerificationData } from "../record/record.js";
export type { CallOptions } from "./calls.js";
export type { Crdt, SubscribeOptions } from "./client.js";
export type { ToolDbEvents } from "./emitter.js";
export { ToolDbError, type ErrorCode } from "./errors.js";
export type { ListedRecord } from "./lists.js";
export type { ClientStorage } from "./storage.js";
export type { SignInOptions, UserAccount } from "./user.js";
export type { Snapshot, Watch } from "./watch.js";
export type { PutOptions } from "./writer.js";
