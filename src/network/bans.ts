import { EventEmitter } from "node:events";
import { isIP, SocketAddress } from "node:net";
import type { Limits } from "../config/limits.js";
import { accountKind, isAddress } from "../record/account.js";
import type { DurableDatastore } from "../repo/datastore.js";
import { UserError } from "../util/errors.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { isAddressRange } from "../config/address-range.js";
import { AddressRanges, plainAddress } from "./addresses.js";

export interface Ban {
  /** An author may not write. An IP address or range may not connect. */
  kind: "author" | "address";
  target: string;
  since: number;
}

type Storage = Pick<DurableDatastore, "getJson" | "putJson">;

const NAME = "banned";

/** Whom the operator keeps out of this node. A change counts once it is on disk. */
export class Bans extends EventEmitter<{ ban: [Ban]; unban: [Ban] }> {
  #list: readonly Ban[] = [];
  #authors = new Set<string>();
  #addresses = new AddressRanges([]);
  readonly #changes = new KeyedQueue();

  private constructor(
    private readonly storage: Storage,
    private readonly limits: Pick<Limits, "bans">,
  ) {
    super();
  }

  static async load(storage: Storage, limits: Pick<Limits, "bans">): Promise<Bans> {
    const bans = new Bans(storage, limits);
    bans.#adopt(((await storage.getJson(NAME)) ?? []) as Ban[]);
    return bans;
  }

  get list(): readonly Ban[] {
    return this.#list;
  }

  readonly hasAddress = (address: string): boolean => this.#addresses.has(address);

  readonly hasAuthor = (author: string): boolean =>
    this.#authors.size > 0 && this.#authors.has(plainAuthor(author));

  /** Banning twice changes nothing. */
  add(text: string, now: number): Promise<Ban> {
    return this.#changes.run("", async () => {
      const ban = { ...parse(text), since: now };
      const earlier = this.#list.find(({ target }) => target === ban.target);
      if (earlier) return earlier;
      if (this.#list.length >= this.limits.bans) {
        throw new UserError(`The limit "bans" is reached. Lift some, or ban a range.`);
      }
      await this.#save([...this.#list, ban]);
      this.emit("ban", ban);
      return ban;
    });
  }

  delete(text: string): Promise<Ban> {
    return this.#changes.run("", async () => {
      const { target } = parse(text);
      const ban = this.#list.find((each) => each.target === target);
      if (!ban) throw new UserError(`${text} is not banned. "tooldb-node bans" lists the bans.`);
      await this.#save(this.#list.filter((each) => each !== ban));
      this.emit("unban", ban);
      return ban;
    });
  }

  async #save(list: Ban[]): Promise<void> {
    await this.storage.putJson(NAME, list);
    this.#adopt(list);
  }

  #adopt(list: Ban[]): void {
    const targets = (of: Ban["kind"]): string[] =>
      list.filter(({ kind }) => kind === of).map(({ target }) => target);
    this.#list = list;
    this.#authors = new Set(targets("author"));
    this.#addresses = new AddressRanges(targets("address"));
  }
}

/** Gives each target one spelling. */
function parse(text: string): Omit<Ban, "since"> {
  if (isAddress(text)) return { kind: "author", target: plainAuthor(text) };
  if (!isAddressRange(text)) {
    throw new UserError(
      `${text} is no author, IP address or range such as 10.0.0.0/8. For a peer id, use "tooldb-node peers ban".`,
    );
  }
  const [given = "", bits] = text.split("/");
  const family = isIP(given) === 6 ? "ipv6" : "ipv4";
  const { address } = new SocketAddress({ address: given.replace(/%.*/, ""), family });
  return { kind: "address", target: bits ? `${address}/${Number(bits)}` : plainAddress(address) };
}

/** The capitals of an Ethereum address are only a checksum. */
function plainAuthor(author: string): string {
  return accountKind(author) === "ethereum" ? author.toLowerCase() : author;
}
