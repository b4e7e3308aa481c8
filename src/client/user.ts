import type { PutMessage } from "../protocol/messages.js";
import { codeOf } from "../util/errors.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { generateKeyPair, openAccount, type Account } from "./account.js";
import type { Engine } from "./engine.js";
import { ToolDbError } from "./errors.js";
import { reseal, seal, unseal, type SealedKeys } from "./sealed-account.js";
import type { Author } from "./writer.js";

/** The account that signs. Each answer is undefined until the client is ready. */
export interface UserAccount {
  getAddress(): string | undefined;
  /** Undefined for an account without a name. */
  getUsername(): string | undefined;
  /** What `keysSignIn` takes. Whoever has it can write as this account. */
  getPrivateKey(): string | undefined;
}

export interface SignInOptions {
  /** Keep the account's key in the storage, so that the next client starts signed in. */
  remember?: boolean;
}

/** What the storage keeps of a remembered account. */
interface Session {
  privateKey: string;
  name?: string | undefined;
}

/** Who is signed in. */
export class User {
  readonly account: UserAccount = {
    getAddress: () => this.#signer?.address,
    getUsername: () => this.#name,
    getPrivateKey: () => this.#signer?.privateKey,
  };
  /** The last sign-in wins, however long an earlier one takes. */
  readonly #changes = new KeyedQueue();
  #signer: Account | undefined;
  #name: string | undefined;
  #anonymous = false;
  #stored: Session | undefined;

  constructor(
    private readonly engine: Engine,
    /** Another tab has changed the remembered account, and this client has followed. */
    private readonly followed: () => void,
  ) {
    engine.saved.follow("session", (rows, loaded) => {
      for (const [, session] of rows) this.#heard(session as Session | undefined, loaded);
    });
  }

  /** Only once an account is there. */
  get author(): Author {
    const signer = this.#signer as Account;
    return { signer, key: this.#anonymous ? signer.privateKey : undefined };
  }

  /** Takes up the remembered account, or else a new one. */
  start(): Promise<void> {
    return this.#changes.run("", async () => {
      await this.engine.saved.open();
      await this.#resume();
      if (this.#stored === undefined && this.engine.settings.remember) await this.#remember();
    });
  }

  anonymous(options?: SignInOptions): Promise<void> {
    return this.#changes.run("", async () => {
      await this.#becomeAnonymous();
      await this.#remember(options);
    });
  }

  withKey(privateKey: string, name?: string, options?: SignInOptions): Promise<UserAccount> {
    return this.#changes.run("", async () => {
      this.#become(await openAccount(privateKey), name);
      await this.#remember(options);
      return this.account;
    });
  }

  signIn(name: string, password: string, options?: SignInOptions): Promise<unknown> {
    return this.#changes.run("", async () => {
      const sealed = await this.#sealed(name, true);
      this.#become(await unlock(name, sealed, password), name);
      await this.#remember(options);
      return sealed;
    });
  }

  async signUp(name: string, password: string): Promise<PutMessage<SealedKeys>> {
    const { engine } = this;
    const key = `==${name}`;
    const taken = new ToolDbError(
      "CantOverwrite",
      `the name ${JSON.stringify(name)} is taken`,
      key,
    );
    if (name === "") throw new ToolDbError("InvalidData", "a user name may not be empty");
    // Asking first also keeps a sign-up out of the outbox while there is no node to judge it.
    if (await engine.read(key, engine.settings.requestMs)) throw taken;
    const pair = await generateKeyPair();
    const sealed = await seal(name, pair, password);
    return this.#register(await openAccount(pair.priv), name, sealed).catch((error) => {
      throw codeOf(error) === "CantOverwrite" ? taken : error;
    });
  }

  async changePassword(old: string, password: string): Promise<void> {
    const name = await this.#changes.run("", () => this.#name);
    if (name === undefined) throw new ToolDbError("UnknownUser", "sign in with a name first");
    const sealed = await this.#sealed(name, false);
    const signer = await unlock(name, sealed, old);
    await this.#register(signer, name, await reseal(sealed, old, password));
  }

  /** A stored copy may be under a password that has since been changed. */
  async #sealed(name: string, storedWillDo: boolean): Promise<unknown> {
    const { engine } = this;
    const key = `==${name}`;
    const record = await engine.read(key, engine.settings.requestMs, storedWillDo);
    if (record) return record.v;
    throw new ToolDbError("UnknownUser", `nobody has signed up as ${JSON.stringify(name)}`, key);
  }

  #register<T>(signer: Account, name: string, sealed: T): Promise<PutMessage<T>> {
    const json = JSON.stringify(sealed);
    const draft = { k: `==${name}`, c: null, json: () => json, bytes: json.length };
    return this.engine.writer.write({ signer }, draft);
  }

  async #remember({ remember = this.engine.settings.remember }: SignInOptions = {}): Promise<void> {
    const { saved } = this.engine;
    if (!remember && this.#stored === undefined) return;
    const { privateKey } = this.#signer as Account;
    this.#stored = remember ? { privateKey, name: this.#name } : undefined;
    saved.set("session/account", this.#stored, true);
    await saved.flushed();
  }

  #heard(session: Session | undefined, loaded: boolean): void {
    const shared = this.#stored?.privateKey === this.#signer?.privateKey;
    this.#stored = session;
    if (loaded || !shared || session?.privateKey === this.#signer?.privateKey) return;
    this.#changes.run("", () => this.#resume()).then(this.followed, this.engine.report);
  }

  async #resume(): Promise<void> {
    const session = this.#stored;
    const signer = session && (await openAccount(session.privateKey).catch(this.engine.report));
    if (signer) this.#become(signer, session.name);
    else await this.#becomeAnonymous();
  }

  async #becomeAnonymous(): Promise<void> {
    this.#become(await openAccount((await generateKeyPair()).priv), undefined, true);
  }

  #become(signer: Account, name: string | undefined, anonymous = false): void {
    this.#signer = signer;
    this.#name = name;
    this.#anonymous = anonymous;
    this.engine.writer.signedIn(signer);
  }
}

async function unlock(name: string, sealed: unknown, password: string): Promise<Account> {
  try {
    return await openAccount(await unseal(sealed, password));
  } catch (error) {
    if (codeOf(error) === "Unsupported") throw error;
    const reason = `the password does not open ${JSON.stringify(name)}`;
    throw new ToolDbError("WrongPassword", reason, `==${name}`);
  }
}
