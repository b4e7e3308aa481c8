// "tooldb-node": a node inside a program, and the types that plugin authors need.
export type { IdListener } from "./hooks/id-listeners.js";
export type { KeyListener } from "./hooks/key-listeners.js";
export type { FunctionContext, ServerFunction } from "./hooks/server-function.js";
export type { Source, Verifier, VerifierContext } from "./hooks/verifiers.js";
export type { Plugin, PluginDb, ProtocolHandler } from "./plugins/types.js";
export type { PutMessage, ToolDbMessage } from "./protocol/messages.js";
export type { ResultCode } from "./protocol/results.js";
export type { SignedRecord, SignedRecord as VerificationData } from "./record/record.js";
export { startNode, type NodeOptions, type RunningNode } from "./start-node.js";
export type { ConnectionListener } from "./plugins/presence.js";
