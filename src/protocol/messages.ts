// Every wire message, defined once. docs/protocol.md is the prose version.
import type { SignedRecord } from "../record/record.js";
import type { CallSignature, StreamPage } from "./calls.js";
import type { Outcome, RefusalCode } from "./results.js";

export const DEFAULT_TOPIC = "tool-db-default";
export const RELAY_PROTOCOL = "/tooldb/relay/1.0.0";

/** What a node adds to the stock protocol. It lists them in `pong`; a client opts in with `ping`. */
export const EXTENSIONS = [
  "records",
  "unsubscribe",
  "backlog",
  "paging",
  "list",
  "parts",
  "pages",
  "broadcasts",
] as const;

/** Why a node closes a connection, and the WebSocket close code that goes with it. */
export const CLOSE_CODES = {
  ShuttingDown: 1001,
  WrongTopic: 1008,
  HandshakeTimeout: 1008,
  Banned: 1008,
  TooSlow: 1008,
  TooMany: 1008,
  TooLarge: 1009,
  InternalError: 1011,
} as const;
export type CloseReason = keyof typeof CLOSE_CODES;

/** A server's signed statement of where it listens: stock's `Peer`. */
export interface ServerEntry {
  topic: string;
  timestamp: number;
  host: string;
  port: number;
  address: string;
  sig: string;
}

interface Message<Type extends string> {
  type: Type;
  id: string;
  to: string[];
}

export interface PingMessage extends Message<"ping"> {
  clientId?: string;
  isServer?: boolean;
  peer?: Partial<ServerEntry>;
  extensions?: readonly string[];
}

export interface PongMessage extends Message<"pong"> {
  clientId: string;
  isServer: boolean;
  servers: ServerEntry[];
  extensions: readonly string[];
  pow: number;
  /** The largest message that the node reads. A larger one closes the connection. */
  messageBytes: number;
  /** The node's clock, in milliseconds. */
  time?: number;
  /** The prefixes under which records have a time to live. */
  expiring?: string[];
}

export interface PutMessage<T = unknown> extends Message<"put" | "crdtPut"> {
  data: SignedRecord<T>;
}

export type PutAckMessage = Message<"putAck"> & Outcome;

export interface KeyMessage extends Message<"get" | "crdtGet" | "subscribe" | "unsubscribe"> {
  key: string;
}

export interface SubscribeAckMessage extends Message<"subscribeAck"> {
  /** Every record stored after this point is pushed. */
  cursor: string;
}

export interface QueryMessage extends Message<"query"> {
  key: string;
  after?: string;
  limit?: number;
}

export interface QueryAckMessage extends Message<"queryAck"> {
  keys: string[];
  /** The reply was cut. Ask again with the last key as `after`. */
  more?: true;
}

export interface BacklogMessage extends Message<"backlog"> {
  key: string;
  /** Leave out what the node already held at this cursor. Another node's cursor is ignored. */
  since?: string;
  after?: string;
}

/** Records exactly as their authors signed them: a push, or the reply to a `get` or `backlog`. */
export interface RecordsMessage extends Message<"records"> {
  records: SignedRecord[];
  /** Documents that a stock server merged. Their hash does not match; the operator vouches. */
  vouched?: SignedRecord[];
  /** On a push: the node's position after this record. */
  cursor?: string;
  /** On a backlog page that is not the last: the `after` of the next request. */
  after?: string;
  /** On the reply to a `get`: another message with this id follows. */
  more?: true;
}

export interface ListMessage extends Message<"list"> {
  key: string;
  after?: string;
  before?: string;
  limit?: number;
  reverse?: boolean;
  /** Count keys whose value is null too. */
  deleted?: boolean;
  /** Leave out the records that the node already held at this cursor. */
  since?: string;
}

export interface ListAckMessage extends Message<"listAck"> {
  records: SignedRecord[];
  vouched?: SignedRecord[];
  /** Keys whose documents are too large for a page. A `get` brings them. */
  large?: string[];
  /** On a page that ends before the range does: the last key that it covers. */
  last?: string;
  cursor: string;
  /** With `since`: the hash of the ids of all the page's records, those left out too. */
  digest?: string;
}

/** A piece of a long message's text, for a client that lists the extension `parts`. */
export interface PartMessage extends Message<"part"> {
  text: string;
  more?: true;
}

/** To a node, or from it to those who listen. */
export interface BroadcastMessage extends Message<"broadcast"> {
  data: SignedRecord;
}

export interface ListenMessage extends Message<"listen" | "unlisten"> {
  key: string;
}

export type AckMessage = Message<"ack"> & Outcome;

export interface FunctionMessage extends Message<"function"> {
  function: string;
  args?: unknown;
  signed?: CallSignature;
  /** Asks for the result in pages. */
  stream?: boolean;
}

/** For the next page of the call with this id, to end that call, or for what signed calls sign. */
export type CallControlMessage = Message<"functionNext" | "functionCancel" | "challenge">;

export type ChallengeAckMessage = Message<"challengeAck"> & { challenge: string };

export type { FunctionReturn } from "./calls.js";

export type FunctionReturnMessage = Message<"functionReturn"> & StreamPage;

/** It has an id of its own, since a stock `getData` hangs on any unexpected reply to its id. */
export interface ErrorMessage extends Message<"error"> {
  /** The id of the message that was refused. */
  re?: string;
  result: RefusalCode | CloseReason;
  message: string;
}

export type Request =
  | PingMessage
  | PutMessage
  | KeyMessage
  | QueryMessage
  | ListMessage
  | BacklogMessage
  | BroadcastMessage
  | ListenMessage
  | FunctionMessage
  | CallControlMessage;

export type Reply =
  | PongMessage
  | PutMessage
  | PutAckMessage
  | SubscribeAckMessage
  | QueryAckMessage
  | RecordsMessage
  | ListAckMessage
  | PartMessage
  | BroadcastMessage
  | AckMessage
  | FunctionReturnMessage
  | ChallengeAckMessage
  | ErrorMessage;

export type ToolDbMessage = Request | Reply;
