import { callSafely } from "../hooks/call-safely.js";
import type { IdListener } from "../hooks/id-listeners.js";
import type { KeyListener } from "../hooks/key-listeners.js";
import type { Verifier } from "../hooks/verifiers.js";
import { DEFAULT_TOPIC, type PutMessage, type ToolDbMessage } from "../protocol/messages.js";
import { privateKey } from "../record/namespace.js";
import type { SignedRecord } from "../record/record.js";
import { requireWebCrypto } from "./account.js";
import { Emitter } from "./emitter.js";
import { Engine } from "./engine.js";
import { closedError } from "./errors.js";
import { withDefaults, type Settings } from "./options.js";
import { putMessage } from "./outbox.js";
import type { SealedKeys } from "./sealed-account.js";
import { User, type SignInOptions, type UserAccount } from "./user.js";
import { freshId, type Dial } from "./wire.js";

/** The options that were given, over our defaults and stock's. */
export type ClientOptions = Settings & { topic: string } & Record<string, unknown>;

const STOCK_OPTIONS = {
  server: false,
  debug: false,
  ssl: false,
  pow: 0,
  wait: 2000,
  maxRetries: 5,
};

/** A client but for its data: the connection, the account, and the app's listeners and verifiers. */
export abstract class ClientBase extends Emitter {
  /** Resolves once the storage is open and there is an account. It waits for no node. */
  readonly ready: Promise<void>;
  /** For reading, as in stock. A change to it has no effect. */
  readonly options: ClientOptions;
  /** Called when a node has answered, each time. */
  onConnect = (): unknown => undefined;
  /** Called when the connection is lost, and when no node has answered from the start. */
  onDisconnect: (cause: string) => unknown = () => undefined;
  /** Called with failures that no call waits for, such as a forged record or a listener's error. */
  onError = (error: unknown): unknown => console.error(error);

  protected readonly engine: Engine;
  protected readonly user: User;
  protected readonly report = (error: unknown): void =>
    callSafely(() => this.onError(error), console.error);
  #closing: Promise<void> | undefined;

  protected constructor(
    dial: Dial,
    addresses: string[],
    options: Partial<Settings> & Record<string, unknown>,
  ) {
    super();
    requireWebCrypto();
    if (addresses.length === 0) throw new TypeError("peers must name at least one node");
    const { report } = this;
    const settings = withDefaults(options);
    const topic = settings.topic ?? DEFAULT_TOPIC;
    this.options = { ...STOCK_OPTIONS, modules: {}, ...options, ...settings, topic };
    let offline = false;
    this.engine = new Engine(dial, addresses, settings, {
      report,
      connected: () => {
        offline = false;
        callSafely(() => this.onConnect(), report);
      },
      disconnected: (cause) => {
        if (!offline) callSafely(() => this.onDisconnect(cause), report);
        offline = true;
      },
      message: (message) => {
        if (this.listenerCount("message") === 0) return;
        this.emit("message", structuredClone(message), this.engine.link.pong?.clientId);
      },
      announced: (key, record) => this.#announced(key, record),
    });
    this.user = new User(this.engine, () => this.emit("account", this.userAccount));
    // Connecting comes last, so that a handler set right after `ready` misses nothing.
    this.ready = this.user.start().then(() => {
      this.engine.start();
      this.emit("init", this.userAccount.getAddress());
    });
  }

  /** Whether a node is connected now. */
  get isConnected(): boolean {
    return this.engine.link.pong !== undefined;
  }

  /** The account that signs. */
  get userAccount(): UserAccount {
    return this.user.account;
  }

  /** Gives unanswered writes two seconds, then disconnects and rejects whatever still waits. */
  close(): Promise<void> {
    return (this.#closing ??= this.ready.then(() => this.engine.close()));
  }

  /** Changes to a new account without a name. */
  anonSignIn(options?: SignInOptions): Promise<void> {
    return this.user.anonymous(options);
  }

  /** Changes to the account of a private key: P-256 in hex PKCS #8, or Ethereum's. */
  keysSignIn(privateKey: string, username?: string, options?: SignInOptions): Promise<UserAccount> {
    return this.user.withKey(privateKey, username, options);
  }

  /** Registers a new account at `==user`. As in stock, `signIn` then changes to it. */
  async signUp(user: string, password: string): Promise<PutMessage<SealedKeys>> {
    await this.open();
    return this.user.signUp(text(user), text(password));
  }

  /** Changes to a registered account, and resolves with the value at `==user`. */
  async signIn(user: string, password: string, options?: SignInOptions): Promise<unknown> {
    await this.open();
    return this.user.signIn(text(user), text(password), options);
  }

  /** Changes to a new anonymous account, and has the storage forget the old one. */
  signOut(): Promise<void> {
    return this.user.anonymous();
  }

  /** Seals the signed-in account with another password. Its key and address stay. */
  async changePassword(old: string, password: string): Promise<void> {
    await this.open();
    return this.user.changePassword(text(old), text(password));
  }

  /** The full key of `name` in the user's private namespace. */
  getUserNamespacedKey(name: string): string {
    const address = this.userAccount.getAddress();
    if (address === undefined) throw new TypeError("there is no account yet: await db.ready first");
    return privateKey(address, text(name));
  }

  /** Calls `listener` with each record under `prefix` that is new to this client. Returns an id. */
  addKeyListener<T = unknown>(prefix: string, listener: KeyListener<T>): number {
    return this.engine.keyListeners.add(text(prefix), listener);
  }

  /** Takes the id that `addKeyListener` gave. */
  removeKeyListener(id: number): void {
    this.engine.keyListeners.remove(id);
  }

  /** Calls the listeners that match `key`, without storing anything. */
  triggerKeyListener<T = unknown>(key: string, record: SignedRecord<T>): void {
    this.engine.keyListeners.trigger(text(key), () => record);
  }

  /** Calls `listener` once, with the next message that has this id. It is not verified. */
  addIdListener(id: string, listener: IdListener): void {
    this.engine.idListeners.add(id, listener);
  }

  /** Takes the message id that the listener waits for. */
  removeIdListener(id: string): void {
    this.engine.idListeners.remove(id);
  }

  /** Sends a wire message as it is, for an id listener to hear the reply. False if it was not sent. */
  sendMessage(message: ToolDbMessage): boolean {
    return this.isConnected && this.engine.link.send(JSON.stringify(message));
  }

  /** Adds a check on every record under `prefix` that this client gets or writes. Returns an id. */
  addCustomVerification<T = unknown>(prefix: string, verifier: Verifier<T>): number {
    return this.engine.verifiers.add(text(prefix), verifier);
  }

  /** Takes the id that `addCustomVerification` gave. */
  removeCustomVerification(id: number): void {
    this.engine.verifiers.remove(id);
  }

  /** Every call waits for this one promise, so that they reach the engine in the order made. */
  protected open(): Promise<void> {
    return this.#closing ? Promise.reject(closedError()) : this.ready;
  }

  #announced(key: string, copy: () => SignedRecord): void {
    const username = this.userAccount.getUsername();
    const ownName = username !== undefined && key === `==${username}`;
    const heard = ["data", "put", "crdtput", "verified"].some((name) => this.listenerCount(name));
    if (!heard && !ownName) return;
    const record = copy();
    const message = putMessage(freshId(), record);
    this.emit(record.c === null ? "put" : "crdtput", message);
    this.emit("data", record);
    this.emit("verified", message);
    if (!ownName || record.a === this.userAccount.getAddress()) return;
    const winner = { winnerAddress: record.a, winnerTimestamp: record.t };
    this.emit("current-user-lost-username", { username, ...winner });
  }
}

export function text(value: string): string {
  if (typeof value === "string") return value;
  throw new TypeError(`expected a key, prefix, name or password as a string, not ${typeof value}`);
}
