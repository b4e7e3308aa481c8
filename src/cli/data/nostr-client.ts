// The calls of the data commands, for a node of the Nostr dialect.
import { randomBytes } from "node:crypto";
import { DEFAULT_LIMITS } from "../../config/limits.js";
import { nostrDialect } from "../../nostr/dialect.js";
import {
  CHANGES,
  PROFILE,
  REPLY,
  REQUEST,
  signEvent,
  STORED_KINDS,
  VALUE,
} from "../../nostr/event.js";
import { RelayLink } from "../../nostr/relay-link.js";
import { decodeValue, type FunctionReturn } from "../../protocol/calls.js";
import { checkNamespace } from "../../record/check.js";
import type { Dialect } from "../../record/dialect.js";
import type { Entry } from "../../record/entry.js";
import { compareVersions, versionOf, view } from "../../record/merge.js";
import { privateKey } from "../../record/namespace.js";
import { rangeOf, restOf, type ListOptions } from "../../record/range.js";
import type { SignedRecord } from "../../record/record.js";
import type { Signer } from "../../record/sign.js";
import { WIDEST_RECORD } from "../../record/sound.js";
import { readNostrSecret } from "../../repo/keys/nostr-key.js";
import { schnorr, schnorrSigner } from "../../signatures/schnorr.js";
import { messageOf, UserError } from "../../util/errors.js";
import { within } from "../../util/time.js";
import { warn } from "../repo/terminal.js";
import { fetchWithin } from "../fetch.js";
import type { DataClient, DataFlags } from "./data-client.js";
import type { NostrNode } from "./nostr-node.js";
import { useUserKey } from "./user-key.js";

const PATIENCE_MS = 30_000;
const LIST_PAGE = 1000;
const LINK = {
  ...DEFAULT_LIMITS,
  messageBytes: DEFAULT_LIMITS.oversizedBytes,
  silenceMs: PATIENCE_MS,
};

export async function withNostrClient(
  node: NostrNode,
  flags: DataFlags & { signs?: boolean },
  job: (db: DataClient) => Promise<void>,
): Promise<void> {
  const signer = (): Promise<Signer> =>
    useUserKey("nostr.key", { make: () => randomBytes(32).toString("hex"), use: toSigner });
  const author = flags.signs || flags.private ? await signer() : undefined;
  let link: RelayLink | undefined;
  try {
    link = await RelayLink.open(node.url, LINK);
    const lost = link.closed.then((reason) => Promise.reject(reason));
    await Promise.race([job(new NostrClient(node, link, author, signer)), lost]);
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(`No answer from ${node.url} (${messageOf(error)}). Check the node.`);
  } finally {
    link?.close();
  }
}

function toSigner(text: string): Signer {
  const secret = readNostrSecret(text);
  if (secret === undefined) throw new Error("it is neither 64 hex digits nor an nsec");
  return schnorrSigner(secret);
}

class NostrClient implements DataClient {
  readonly isConnected = true;
  readonly #dialect: Dialect;
  #listener: (record: SignedRecord) => void = () => {};

  constructor(
    private readonly node: NostrNode,
    private readonly link: RelayLink,
    private readonly author: Signer | undefined,
    private readonly signer: () => Promise<Signer>,
  ) {
    this.#dialect = nostrDialect(node.topic);
  }

  async putData(key: string, v: unknown, own?: boolean): Promise<{ data: { k: string } }> {
    const k = this.#fullKey(key, own);
    const now = Date.now();
    // Later than what the key holds, so that a quick rewrite is not lost to a tie.
    const t = Math.max(now - (now % 1000), ((await this.getRecord(k))?.t ?? 0) + 1000);
    const signer = await this.signer();
    for (let { pow } = this.node; ;) {
      const refusal = await this.#publish(await this.#dialect.sign(signer, { k, v, t }, pow));
      if (refusal === undefined) return { data: { k } };
      // A rule can ask more work of this key than the node does of all.
      const zeros = Number(/^pow: .* (\d+) zeros$/.exec(refusal)?.[1]);
      if (!(zeros > pow)) throw new UserError(`The node refused the value (${refusal}).`);
      pow = zeros;
    }
  }

  async getRecord(key: string, own?: boolean): Promise<SignedRecord | null> {
    const k = this.#fullKey(key, own);
    const tag = [`${this.node.topic}:${k}`];
    const filters = k.startsWith(".")
      ? [{ kinds: [PROFILE], authors: [k.slice(k.indexOf("/") + 1)] }]
      : [
          { kinds: [VALUE], "#d": tag },
          { kinds: [CHANGES], "#k": tag },
        ];
    const held: Entry[] = [];
    (await this.#follow(filters, (entry) => entry.record.k === k && held.push(entry)))();
    return view(held.sort((a, b) => compareVersions(versionOf(a), versionOf(b)))) ?? null;
  }

  async queryKeys(prefix: string, own?: boolean): Promise<string[]> {
    const keys: string[] = [];
    for (let more = true; more;) {
      const params = { prefix: this.#fullKey(prefix, own), after: keys.at(-1) };
      const page = await this.#rpc<{ keys: string[]; more: boolean }>("query", params);
      for (const key of page.keys) keys.push(key);
      ({ more } = page);
    }
    return keys;
  }

  async list(name: string, options: ListOptions): Promise<SignedRecord[]> {
    const all: SignedRecord[] = [];
    for await (const record of this.#views(name, options)) all.push(record);
    return all;
  }

  addKeyListener(_prefix: string, listener: (record: SignedRecord) => void): void {
    this.#listener = listener;
  }

  async subscribeData(name: string, own?: boolean, options?: { existing: boolean }): Promise<void> {
    const prefix = this.#fullKey(name, own);
    const early: SignedRecord[] = [];
    let take = (record: SignedRecord): unknown => early.push(record);
    const filter = { kinds: STORED_KINDS, limit: 0 };
    await this.#follow([filter], ({ record }) => record.k.startsWith(prefix) && take(record));
    const existing = options?.existing ? this.#views(name, { userNamespaced: own === true }) : [];
    for await (const record of existing) this.#listener(record);
    take = this.#listener;
    for (const record of early) take(record);
  }

  async doFunction(name: string, args: unknown): Promise<FunctionReturn> {
    const { account, topic, pow } = this.node;
    // Without the last tag, two equal calls in one second would be one request.
    const tags = Object.entries({
      p: account,
      t: topic,
      f: name,
      n: randomBytes(8).toString("hex"),
    });
    const draft = { kind: REQUEST, created_at: Math.floor(Date.now() / 1000), tags };
    const content = JSON.stringify(args ?? null);
    const request = await signEvent(await this.signer(), { ...draft, content }, pow);

    let answer: (reply: FunctionReturn) => void;
    const answered = new Promise<FunctionReturn>((resolve) => (answer = resolve));
    const filter = { kinds: [REPLY], "#e": [request.id], authors: [account] };
    const take = ({ record }: Entry): unknown =>
      record.a === account && answer(decodeValue(record.v) as FunctionReturn);
    await this.#follow([filter], take, "readBroadcast");
    const refusal = await this.#publish(request);
    if (refusal) throw new UserError(`The node refused the call (${refusal}).`);
    return within(PATIENCE_MS, "the function", answered);
  }

  async *#views(name: string, options: ListOptions): AsyncGenerator<SignedRecord> {
    let range = rangeOf(this.#fullKey("", options.userNamespaced), name, options);
    for (let left = options.limit ?? Infinity; left > 0;) {
      const params = { ...range, limit: Math.min(left, LIST_PAGE) };
      const { records, last } = await this.#rpc<{ records: []; last?: string }>("list", params);
      yield* records;
      if (last === undefined) return;
      left -= records.length;
      range = restOf(range, last);
    }
  }

  #follow(
    filters: object[],
    take: (entry: Entry) => unknown,
    read: "read" | "readBroadcast" = "read",
  ): Promise<() => void> {
    return this.link.subscribe(filters, (event) => {
      const entry = this.#dialect[read](event, WIDEST_RECORD);
      if (!("ok" in entry) && isSigned(entry.record)) take(entry);
      else warn("warning: the node sent an event that is not sound");
    });
  }

  #publish(event: unknown): Promise<string | undefined> {
    return this.link.publish((event as { id: string }).id, JSON.stringify(event));
  }

  #fullKey(key: string, own: boolean | undefined): string {
    return own && this.author ? privateKey(this.author.address, key) : key;
  }

  async #rpc<T>(method: string, params: object): Promise<T> {
    const response = await fetchWithin(PATIENCE_MS, `${this.node.http}/rpc`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    });
    const { result, error } = (await response.json()) as { result: T; error?: Error };
    if (error) throw new UserError(`The node refused: ${error.message}.`);
    return result;
  }
}

function isSigned(record: SignedRecord): boolean {
  return !checkNamespace(record) && schnorr().verify(record.a, record.h, record.s);
}
