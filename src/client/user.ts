import type { PutMessage } from "../protocol/messages.js";
import { codeOf } from "../util/errors.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { generateKeyPair, openAccount, type Account } from "./account.js";
import type { Engine } from "./engine.js";
import { ToolDbError } from "./errors.js";
import { seal, unseal, type SealedKeys } from "./sealed-account.js";
import type { Author } from "./writer.js";

/** The account that signs. Each answer is undefined until the client is ready. */
export interface UserAccount {
  getAddress(): string | undefined;
  /** Undefined for an account without a name. */
  getUsername(): string | undefined;
  /** What `keysSignIn` takes. Whoever has it can write as this account. */
  getPrivateKey(): string | undefined;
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

  constructor(private readonly engine: Engine) {}

  /** Only once an account is there. */
  get author(): Author {
    const signer = this.#signer as Account;
    return { signer, key: this.#anonymous ? signer.key : undefined };
  }

  anonymous(): Promise<void> {
    return this.#changes.run("", async () => {
      this.#become(await openAccount((await generateKeyPair()).priv), undefined, true);
    });
  }

  withKey(privateKey: string, name: string | undefined): Promise<UserAccount> {
    return this.#changes.run("", async () => {
      this.#become(await openAccount(privateKey), name);
      return this.account;
    });
  }

  signIn(name: string, password: string): Promise<unknown> {
    return this.#changes.run("", async () => {
      const key = `==${name}`;
      const record = await this.engine.read(key, this.engine.settings.requestMs);
      const quoted = JSON.stringify(name);
      if (!record) throw new ToolDbError("UnknownUser", `nobody has signed up as ${quoted}`, key);
      try {
        this.#become(await openAccount(await unseal(record.v, password)), name);
      } catch (error) {
        if (codeOf(error) === "Unsupported") throw error;
        throw new ToolDbError("WrongPassword", `the password does not open ${quoted}`, key);
      }
      return record.v;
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
    const json = JSON.stringify(await seal(name, pair, password));
    const signer = await openAccount(pair.priv);
    return engine.writer.write<SealedKeys>({ signer }, key, json, null).catch((error) => {
      throw codeOf(error) === "CantOverwrite" ? taken : error;
    });
  }

  #become(signer: Account, name: string | undefined, anonymous = false): void {
    this.#signer = signer;
    this.#name = name;
    this.#anonymous = anonymous;
    this.engine.writer.signedIn(signer);
  }
}
