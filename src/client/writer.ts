import type { ErrorReporter } from "../hooks/call-safely.js";
import type { Verifiers } from "../hooks/verifiers.js";
import type { PutMessage } from "../protocol/messages.js";
import type { Outcome, Refusal } from "../protocol/results.js";
import { MAX_CLOCK_LEAD_MS } from "../record/check.js";
import { toEntry, type Entry } from "../record/entry.js";
import { hasWork, type CrdtType, type SignedRecord } from "../record/record.js";
import { signRecord, type Signer } from "../record/sign.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { parseJson } from "../util/json.js";
import { within } from "../util/time.js";
import { p256Signer } from "./account.js";
import { checkRecord } from "./authenticate.js";
import { closedError, ToolDbError } from "./errors.js";
import type { Link } from "./link.js";
import type { Settings } from "./options.js";
import { OutboxStorage } from "./outbox-storage.js";
import { Outbox, putMessage, type OutboxOwner, type Write } from "./outbox.js";
import type { Replica } from "./replica.js";
import { freshId } from "./wire.js";

export interface WriterComponents {
  link: Link;
  replica: Replica;
  verifiers: Verifiers;
  report: ErrorReporter;
}

/** Who signs a write, and the key to keep with it if that author could never sign in again. */
export interface Author {
  signer: Signer;
  key?: CryptoKey | undefined;
}

/** What is known of a waiting write beyond what outlives a reload. */
interface Pending {
  entry: Entry;
  signer?: Signer | undefined;
  /** The work that a node asked for, while nobody is here who could sign the write again. */
  owedWork?: number | undefined;
  caller?: { resolve(message: PutMessage): void; reject(error: Error): void };
}

const REMEMBERED_TIMES = 10_000;

/** Signs the app's writes in the order in which they were made, and sees each to its answer. */
export class Writer implements OutboxOwner {
  readonly outbox: Outbox;
  readonly #storage: OutboxStorage;
  readonly #pending = new Map<Write, Pending>();
  readonly #times = new BoundedCache<string, number>(REMEMBERED_TIMES);
  /** Each key's last write that is not in the outbox yet. */
  readonly #unsigned = new Map<string, Promise<unknown>>();
  readonly #backlog = { records: 0, bytes: 0 };
  #queue: Promise<unknown>;
  #user: Signer | undefined;
  #pow = 0;
  #closed = false;

  constructor(
    private readonly components: WriterComponents,
    private readonly settings: Settings,
  ) {
    const name = `${settings.storageName} outbox ${settings.topic ?? ""}`.trim();
    this.#storage = new OutboxStorage(name, components.report);
    this.outbox = new Outbox(components.link, this.#storage, this, settings);
    this.#queue = this.outbox.open().then(() => {
      for (const write of this.outbox.writes) {
        const { record, key } = write;
        this.#track(write, { entry: toEntry(record), signer: key && p256Signer(record.a, key) });
      }
    });
  }

  /** Resolves once every write so far, or the last to `key`, is in the outbox or has failed. */
  queued(key?: string): Promise<unknown> | undefined {
    return key === undefined ? this.#queue : this.#unsigned.get(key);
  }

  async waiting(): Promise<SignedRecord[]> {
    await this.#queue;
    await this.#storage.flushed;
    return this.outbox.writes.map(({ record }) => structuredClone(record));
  }

  /** Resolves once a node has the record on disk. */
  write<T>(author: Author, k: string, json: string, c: CrdtType | null): Promise<PutMessage<T>> {
    return new Promise((resolve, reject) => {
      const backlog = this.#backlog;
      const { outboxRecords, outboxBytes } = this.settings;
      if (backlog.records >= outboxRecords || backlog.bytes > outboxBytes) throw this.#full(k);
      backlog.records++;
      backlog.bytes += json.length;
      const caller = { resolve: resolve as (message: PutMessage) => void, reject };
      const queued = this.#inTurn(async () => {
        await this.#enqueue(author, { k, v: parseJson(json), c }, caller).catch(reject);
        backlog.records--;
        backlog.bytes -= json.length;
        if (this.#unsigned.get(k) === queued) this.#unsigned.delete(k);
      });
      this.#unsigned.set(k, queued);
    });
  }

  connected(pow: number): void {
    this.#pow = pow <= this.settings.maxPow ? pow : 0;
    this.outbox.connected();
  }

  signedIn(user: Signer): void {
    this.#user = user;
    for (const [write, { owedWork }] of this.#pending) if (owedWork) this.#rework(write, owedWork);
  }

  mend(write: Write, { result, pow = 0 }: Refusal): boolean {
    if (result !== "NoProofOfWork" || !(pow > 0 && pow <= this.settings.maxPow)) return false;
    this.#rework(write, pow);
    return true;
  }

  settled(write: Write, outcome: Outcome): void {
    const { replica, report } = this.components;
    const { entry, caller } = this.#pending.get(write) as Pending;
    this.#pending.delete(write);
    const { k, t } = write.record;
    // Otherwise each later write to the key would be as far ahead, even once the clock is right.
    if (outcome.result === "InvalidTimestamp" && this.#times.get(k) === t) this.#times.delete(k);
    if (outcome.ok && outcome.result !== "Superseded") replica.confirm(entry).catch(report);
    else replica.abandon(entry);
    if (outcome.ok) caller?.resolve(putMessage(write.id, structuredClone(write.record)));
    else (caller?.reject ?? report)(refused(k, outcome));
  }

  async close(ms: number): Promise<void> {
    await within(ms, "signing", this.#queue).catch(() => {});
    this.#closed = true;
    await this.outbox.close(ms);
    for (const [{ record }, { caller }] of this.#pending) caller?.reject(closedError(record.k));
    this.#pending.clear();
  }

  #inTurn(task: () => Promise<void>): Promise<unknown> {
    return (this.#queue = this.#queue.then(task).catch(this.components.report));
  }

  async #enqueue(
    { signer, key }: Author,
    draft: Pick<SignedRecord, "k" | "v" | "c">,
    caller: NonNullable<Pending["caller"]>,
  ): Promise<void> {
    const { replica, verifiers } = this.components;
    const { k } = draft;
    if (this.#closed) throw closedError(k);
    const entry = checkRecord(
      await signRecord(signer, { ...draft, t: this.#timeFor(k) }, this.#pow),
    );
    if ("ok" in entry) throw refused(k, entry);
    if (verifiers.covers(k)) {
      const previous = JSON.stringify(replica.read(k));
      const refusal = await verifiers.check(entry, previous, { kind: "client", id: "self" });
      if (refusal) throw refused(k, refusal);
    }
    if (this.#closed) throw closedError(k);
    const write = this.outbox.add({ id: freshId(), record: entry.record, key, awaited: true });
    if (write === undefined) throw this.#full(k);
    this.#track(write, { entry, signer, caller });
  }

  /** Later than our last write to the key, and than what we saw there unless no node would take that. */
  #timeFor(key: string): number {
    const now = Date.now();
    const seen = this.components.replica.newestTime(key);
    const own = this.#times.get(key) ?? 0;
    return Math.max(now, own + 1, seen < now + MAX_CLOCK_LEAD_MS ? seen + 1 : 0);
  }

  #track(write: Write, pending: Pending): void {
    this.#pending.set(write, pending);
    this.#times.set(write.record.k, write.record.t);
    this.components.replica.expect(pending.entry);
  }

  /** Keeps the write's time, and with it its rank among the other writes to its key. */
  #rework(write: Write, pow: number): void {
    void this.#inTurn(async () => {
      const pending = this.#pending.get(write);
      if (pending === undefined || hasWork(write.record.h, pow)) return;
      const user = this.#user?.address === write.record.a ? this.#user : undefined;
      const signer = pending.signer ?? user;
      pending.owedWork = signer ? undefined : pow;
      if (signer === undefined) return;
      const entry = toEntry(await signRecord(signer, write.record, pow));
      if (!this.#pending.has(write)) return;
      this.components.replica.abandon(pending.entry);
      this.components.replica.expect((pending.entry = entry));
      this.outbox.resend(write, entry.record);
    });
  }

  #full(key: string): ToolDbError {
    const { outboxRecords, outboxBytes } = this.settings;
    const limit = `${outboxRecords} writes and ${outboxBytes} bytes`;
    return new ToolDbError("OutboxFull", `at most ${limit} may wait for a node`, key);
  }
}

function refused(key: string, { result, message }: Refusal): ToolDbError {
  return new ToolDbError(result, message, key);
}
