import { callSafely } from "../hooks/call-safely.js";
import type { IdListener } from "../hooks/id-listeners.js";
import type { KeyListener } from "../hooks/key-listeners.js";
import type { Verifier } from "../hooks/verifiers.js";
import type { FunctionReturn, PutMessage, ToolDbMessage } from "../protocol/messages.js";
import { privateKey } from "../record/namespace.js";
import type { CrdtType, SignedRecord } from "../record/record.js";
import { codeOf, messageOf } from "../util/errors.js";
import { canonicalJson } from "../util/json.js";
import { requireWebCrypto } from "./account.js";
import { Engine } from "./engine.js";
import { closedError, ToolDbError } from "./errors.js";
import { withDefaults, type Settings } from "./options.js";
import type { SealedKeys } from "./sealed-account.js";
import { User, type UserAccount } from "./user.js";
import type { Dial } from "./wire.js";

/** What `putCrdt` and `getCrdt` need of stock's `MapCrdt`, `ListCrdt` and `CounterCrdt`. */
export interface Crdt<Change = unknown> {
  type: string;
  getChanges(): Change[];
  mergeChanges(changes: Change[]): void;
}

export interface SubscribeOptions {
  /** Start with every record that is already under the prefix. */
  existing?: boolean;
}

/** Tool Db's API on any transport. With `userNamespaced`, a key is in the user's private namespace. */
export class Client {
  /** Resolves once there is an anonymous account and the outbox is open. It waits for no node. */
  readonly ready: Promise<void>;
  /** Called when a node has answered, each time. */
  onConnect = (): unknown => undefined;
  /** Called when the connection is lost, and when no node has answered from the start. */
  onDisconnect: (cause: string) => unknown = () => undefined;
  /** Called with failures that no call waits for, such as a forged record or a listener's error. */
  onError = (error: unknown): unknown => console.error(error);

  readonly #engine: Engine;
  readonly #user: User;
  readonly #report = (error: unknown): void => callSafely(() => this.onError(error), console.error);
  #closing: Promise<void> | undefined;

  protected constructor(dial: Dial, addresses: string[], options: Partial<Settings>) {
    requireWebCrypto();
    if (addresses.length === 0) throw new TypeError("peers must name at least one node");
    const report = this.#report;
    let offline = false;
    this.#engine = new Engine(dial, addresses, withDefaults(options), {
      report,
      connected: () => {
        offline = false;
        callSafely(() => this.onConnect(), report);
      },
      disconnected: (cause) => {
        if (!offline) callSafely(() => this.onDisconnect(cause), report);
        offline = true;
      },
    });
    this.#user = new User(this.#engine);
    // Connecting comes last, so that a handler set right after `ready` misses nothing.
    this.ready = this.anonSignIn().then(() => this.#engine.start());
  }

  /** Whether a node is connected now. */
  get isConnected(): boolean {
    return this.#engine.link.pong !== undefined;
  }

  /** The account that signs. */
  get userAccount(): UserAccount {
    return this.#user.account;
  }

  /** Gives unanswered writes two seconds, then disconnects and rejects whatever still waits. */
  close(): Promise<void> {
    return (this.#closing ??= this.ready.then(() => this.#engine.close()));
  }

  /** Changes to a new account without a name. */
  anonSignIn(): Promise<void> {
    return this.#user.anonymous();
  }

  /** Changes to the account of a private key: P-256 in hex PKCS #8, or Ethereum's. */
  keysSignIn(privateKey: string, username?: string): Promise<UserAccount> {
    return this.#user.withKey(privateKey, username);
  }

  /** Registers a new account at `==user`. As in stock, `signIn` then changes to it. */
  async signUp(user: string, password: string): Promise<PutMessage<SealedKeys>> {
    await this.#open();
    return this.#user.signUp(text(user), text(password));
  }

  /** Changes to a registered account, and resolves with the value at `==user`. */
  async signIn(user: string, password: string): Promise<unknown> {
    await this.#open();
    return this.#user.signIn(text(user), text(password));
  }

  /** The full key of `name` in the user's private namespace. */
  getUserNamespacedKey(name: string): string {
    const address = this.userAccount.getAddress();
    if (address === undefined) throw new TypeError("there is no account yet: await db.ready first");
    return privateKey(address, text(name));
  }

  /** Resolves once a node has the record on disk, however long that takes. A refusal rejects. */
  putData<T = unknown>(key: string, value: T, userNamespaced = false): Promise<PutMessage<T>> {
    return this.#write(key, value, null, userNamespaced);
  }

  /** Writes all the changes that `crdt` knows. It resolves as `putData` does. */
  async putCrdt<C>(key: string, crdt: Crdt<C>, userNamespaced = false): Promise<PutMessage<C[]>> {
    return this.#write(key, crdt.getChanges(), crdt.type as CrdtType, userNamespaced);
  }

  /** The writes that no node has answered, those of earlier pages too, once they are all stored. */
  async pendingWrites(): Promise<SignedRecord[]> {
    await this.#open();
    return this.#engine.writer.waiting();
  }

  /** The value at `key`, or null. */
  async getData<T = unknown>(
    key: string,
    userNamespaced = false,
    timeoutMs?: number,
  ): Promise<T | null> {
    return (await this.getRecord<T>(key, userNamespaced, timeoutMs))?.v ?? null;
  }

  /** The whole record at `key`, or null. For a CRDT, `v` holds the changes of all authors. */
  async getRecord<T = unknown>(
    key: string,
    userNamespaced = false,
    timeoutMs = this.#engine.settings.requestMs,
  ): Promise<SignedRecord<T> | null> {
    await this.#open();
    return this.#engine.read<T>(this.#fullKey(key, userNamespaced), timeoutMs);
  }

  /** Merges into `crdt` the changes at `key` that it lacks. Resolves with the record, or null. */
  async getCrdt<C>(
    key: string,
    crdt: Crdt<C>,
    userNamespaced = false,
    timeoutMs?: number,
  ): Promise<SignedRecord<C[]> | null> {
    const record = await this.getRecord<C[]>(key, userNamespaced, timeoutMs);
    if (record === null) return null;
    if (record.c !== crdt.type) {
      const held = record.c ?? "plain value";
      throw new ToolDbError("InvalidData", `the key holds a ${held}, not a ${crdt.type}`, record.k);
    }
    // Stock's list compares changes by identity, and would double every object.
    const known = new Set(crdt.getChanges().map(canonicalJson));
    crdt.mergeChanges(record.v.filter((change) => !known.has(canonicalJson(change))));
    return record;
  }

  /** Every key on the node that starts with `prefix`. */
  async queryKeys(
    prefix: string,
    userNamespaced = false,
    timeoutMs = this.#engine.settings.requestMs,
  ): Promise<string[]> {
    await this.#open();
    return this.#engine.keys(this.#fullKey(prefix, userNamespaced), timeoutMs);
  }

  /** Follows every key under `prefix`, across reconnects. Key listeners hear the records. */
  subscribeData(prefix: string, userNamespaced = false, options?: SubscribeOptions): Promise<void> {
    const subscribed = this.#open().then(() =>
      this.#engine.subscriptions.add(
        this.#fullKey(prefix, userNamespaced),
        options?.existing === true,
      ),
    );
    // Apps seldom wait for a subscription, so a failure goes to `onError` too. Closing is none.
    subscribed.catch((error) => codeOf(error) === "Closed" || this.#report(error));
    return subscribed;
  }

  /** Ends the subscription to exactly `prefix`. */
  async unsubscribeData(prefix: string, userNamespaced = false): Promise<void> {
    await this.ready;
    this.#engine.subscriptions.remove(this.#fullKey(prefix, userNamespaced));
  }

  /** Calls a plugin's function, at most once. As in stock, a failure resolves with the code `ERR`. */
  async doFunction<R = unknown>(
    name: string,
    args?: unknown,
    timeoutMs = this.#engine.settings.requestMs,
  ): Promise<FunctionReturn<R>> {
    await this.#open();
    return this.#engine.requests
      .ask({
        message: { type: "function", function: text(name), args },
        expects: "functionReturn",
        timeoutMs,
        once: true,
        read: (reply) => ({ code: reply.code, return: reply.return as R }),
      })
      .catch((error) => ({ code: "ERR", return: messageOf(error) as R }));
  }

  /** Calls `listener` with each record under `prefix` that is new to this client. Returns an id. */
  addKeyListener<T = unknown>(prefix: string, listener: KeyListener<T>): number {
    return this.#engine.keyListeners.add(text(prefix), listener);
  }

  /** Takes the id that `addKeyListener` gave. */
  removeKeyListener(id: number): void {
    this.#engine.keyListeners.remove(id);
  }

  /** Calls the listeners that match `key`, without storing anything. */
  triggerKeyListener<T = unknown>(key: string, record: SignedRecord<T>): void {
    this.#engine.keyListeners.trigger(text(key), () => record);
  }

  /** Calls `listener` once, with the next message that has this id. It is not verified. */
  addIdListener(id: string, listener: IdListener): void {
    this.#engine.idListeners.add(id, listener);
  }

  /** Takes the message id that the listener waits for. */
  removeIdListener(id: string): void {
    this.#engine.idListeners.remove(id);
  }

  /** Sends a wire message as it is, for an id listener to hear the reply. False if it was not sent. */
  sendMessage(message: ToolDbMessage): boolean {
    return this.isConnected && this.#engine.link.send(JSON.stringify(message));
  }

  /** Adds a check on every record under `prefix` that this client gets or writes. Returns an id. */
  addCustomVerification<T = unknown>(prefix: string, verifier: Verifier<T>): number {
    return this.#engine.verifiers.add(text(prefix), verifier);
  }

  /** Takes the id that `addCustomVerification` gave. */
  removeCustomVerification(id: number): void {
    this.#engine.verifiers.remove(id);
  }

  /** Every call waits for this one promise, so that they reach the engine in the order made. */
  #open(): Promise<void> {
    return this.#closing ? Promise.reject(closedError()) : this.ready;
  }

  #fullKey(key: string, userNamespaced: boolean): string {
    return userNamespaced ? this.getUserNamespacedKey(key) : text(key);
  }

  async #write<T>(
    key: string,
    value: T,
    c: CrdtType | null,
    userNamespaced: boolean,
  ): Promise<PutMessage<T>> {
    if (text(key).includes(".")) {
      const reason = "a key may not contain a dot, which ends the address in a private key";
      throw new ToolDbError("InvalidData", reason, key);
    }
    const json = valueJson(key, value);
    await this.#open();
    const k = this.#fullKey(key, userNamespaced);
    return this.#engine.writer.write<T>(this.#user.author, k, json, c);
  }
}

/** The value as it is now, whatever the app does to it later. Empty for `undefined`. */
function valueJson(key: string, value: unknown): string {
  try {
    return JSON.stringify(value) ?? "";
  } catch (error) {
    throw new ToolDbError("InvalidData", `the value is not JSON (${messageOf(error)})`, key);
  }
}

function text(value: string): string {
  if (typeof value === "string") return value;
  throw new TypeError(`expected a key, prefix, name or password as a string, not ${typeof value}`);
}
