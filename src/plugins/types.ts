import type { IdListener } from "../hooks/id-listeners.js";
import type { KeyListener } from "../hooks/key-listeners.js";
import type { ServerFunction } from "../hooks/server-function.js";
import type { Verifier } from "../hooks/verifiers.js";
import type { PutMessage } from "../protocol/messages.js";
import type { ListOptions } from "../record/range.js";
import type { SignedRecord } from "../record/record.js";
import type { ConnectionListener } from "./presence.js";

/** A plugin file's default export. A function that it returns is called on reload and at exit. */
export type Plugin = (db: PluginDb) => PluginResult | Promise<PluginResult>;

type PluginResult = void | (() => unknown);

/** The most used parts of js-libp2p's `Stream` and `Connection`. */
interface PeerStream extends AsyncIterable<{ subarray(): Uint8Array }> {
  send(data: Uint8Array): boolean;
  close(): Promise<void>;
}

interface PeerConnection {
  remotePeer: { toString(): string };
}

/** Takes each stream that a peer opens. Give it js-libp2p's own types to use more of them. */
export type ProtocolHandler<S = PeerStream, C = PeerConnection> = (
  stream: S,
  connection: C,
) => unknown;

/** What a plugin is given. With `userNamespaced`, a key is in the node's own private namespace. */
export interface PluginDb {
  /** Already resolved: a plugin loads after the store has opened. */
  readonly ready: Promise<void>;

  /** Checks each record under `prefix`, where `:*.` is anyone's namespace. Returns an id. */
  addCustomVerification<T = unknown>(prefix: string, verifier: Verifier<T>): number;
  removeCustomVerification(id: number): void;

  /** Calls `listener` with each record stored under `prefix`. Returns an id for removing it. */
  addKeyListener<T = unknown>(prefix: string, listener: KeyListener<T>): number;
  removeKeyListener(id: number): void;
  /** Calls the listeners that match `key`, without storing anything. */
  triggerKeyListener<T = unknown>(key: string, record: SignedRecord<T>): void;

  /** Calls `listener` once, when a client sends a message with this id. */
  addIdListener(id: string, listener: IdListener): void;
  removeIdListener(id: string): void;

  /** Lets clients call `fn` by name. */
  addServerFunction<R = unknown, A = unknown>(name: string, fn: ServerFunction<R, A>): void;
  /** Calls that are running go on. */
  removeServerFunction(name: string): void;

  /** Calls `listener` for each client connection that is open, opens or closes. Returns an id. */
  addConnectionListener(listener: ConnectionListener): number;
  removeConnectionListener(id: number): void;

  /** Takes the libp2p streams of a protocol, such as `/my-app/1.0.0`. */
  addProtocol<S extends PeerStream, C extends PeerConnection>(
    name: string,
    handler: ProtocolHandler<S, C>,
  ): void;
  removeProtocol(name: string): void;

  /** Writes as the node. Resolves once the record is on disk; a refusal rejects with its `code`. */
  putData<T = unknown>(key: string, value: T, userNamespaced?: boolean): Promise<PutMessage<T>>;
  /** The value at `key`, or null. It sees accepted writes that are not flushed yet. */
  getData<T = unknown>(key: string, userNamespaced?: boolean): Promise<T | null>;
  /** Every key that starts with `prefix`. */
  queryKeys(prefix: string, userNamespaced?: boolean): Promise<string[]>;
  /** The records under `prefix` in the order of their keys, without those whose value is null. */
  list<T = unknown>(prefix: string, options?: ListOptions): Promise<SignedRecord<T>[]>;
  /** Gives listeners the record at exactly `key`, if any. They hear all new records regardless. */
  subscribeData(key: string, userNamespaced?: boolean): Promise<void>;
  /** True for one call with this name among all nodes of a database, and then for none during `ms`. */
  once(name: string, ms?: number): Promise<boolean>;
  /** The full key of `name` in the node's private namespace. */
  getUserNamespacedKey(name: string): string;
}
