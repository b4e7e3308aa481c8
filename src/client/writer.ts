import type { ErrorReporter } from "../hooks/call-safely.js";
import type { Verifiers } from "../hooks/verifiers.js";
import type { PutMessage } from "../protocol/messages.js";
import type { Outcome, Refusal } from "../protocol/results.js";
import { toEntry, type Entry } from "../record/entry.js";
import { inRange, type KeyRange } from "../record/range.js";
import { hasWork, type CrdtType, type SignedRecord } from "../record/record.js";
import { signRecord, type Signer } from "../record/sign.js";
import { parseJson } from "../util/json.js";
import { within } from "../util/time.js";
import { openAccount, p256Signer } from "./account.js";
import { checkRecord } from "./authenticate.js";
import type { Clock } from "./clock.js";
import { closedError, ToolDbError } from "./errors.js";
import type { Holdings } from "./holdings.js";
import type { Link } from "./link.js";
import type { Settings } from "./options.js";
import { Outbox, putMessage, type OutboxOwner, type Write } from "./outbox.js";
import type { Replica } from "./replica.js";
import type { Saved } from "./storage.js";
import { freshId } from "./wire.js";
import { WriteTimes, type Moment } from "./write-times.js";

export interface WriterComponents {
  link: Link;
  clock: Clock;
  saved: Saved;
  holdings: Holdings;
  replica: Replica;
  verifiers: Verifiers;
  report: ErrorReporter;
}

/** Who signs a write, and the key to keep with it if that author could never sign in again. */
export interface Author {
  signer: Signer;
  key?: string | undefined;
}

export interface PutOptions {
  /** Sign with exactly this time, in place of one that is after all that is known at the key. */
  time?: number | undefined;
  /** Drop this author's waiting writes to the key. Their promises settle as this one does. */
  replace?: boolean | undefined;
}

export interface Draft extends PutOptions {
  k: string;
  c: CrdtType | null;
  /** The value's JSON. It is asked for once the earlier writes are in the outbox. */
  json(): string | undefined;
  /** The memory that it holds until then. */
  bytes: number;
}

interface Caller {
  resolve(message: PutMessage): void;
  reject(error: Error): void;
}

/** What is known of a waiting write beyond what outlives a reload. */
interface Pending {
  entry: Entry;
  signer?: Signer | undefined;
  /** The work that a node asked for, while nobody is here who could sign the write again. */
  owedWork?: number | undefined;
  /** Whether a node found its time too far ahead. */
  early?: boolean;
  callers: Caller[];
}

/** Signs the app's writes in the order in which they were made, and sees each to its answer. */
export class Writer implements OutboxOwner {
  readonly outbox: Outbox;
  readonly #pending = new Map<Write, Pending>();
  readonly #undated = new Set<Write>();
  readonly #times: WriteTimes;
  /** Each key's last write that is not in the outbox yet. */
  readonly #unsigned = new Map<string, Promise<unknown>>();
  readonly #backlog = { records: 0, bytes: 0 };
  #queue: Promise<unknown> = Promise.resolve();
  #dating: Promise<unknown> | undefined;
  #user: Signer | undefined;
  #pow = 0;
  #closed = false;

  constructor(
    private readonly components: WriterComponents,
    private readonly settings: Settings,
  ) {
    this.#times = new WriteTimes(components.clock);
    this.outbox = new Outbox(components.link, components.saved, this, settings);
  }

  /** Resolves once every write so far to a key, or into a range, is in the outbox or has failed. */
  queued(where: string | KeyRange): Promise<unknown> | undefined {
    if (typeof where === "string") return this.#unsigned.get(where);
    const writes = [...this.#unsigned].filter(([key]) => inRange(where, key));
    return Promise.all(writes.map(([, queued]) => queued));
  }

  async waiting(): Promise<SignedRecord[]> {
    await this.#queue;
    await this.components.saved.flushed();
    return this.outbox.writes.map(({ record }) => structuredClone(record));
  }

  /** Resolves once a node has the record on disk. */
  write<T>(author: Author, draft: Draft): Promise<PutMessage<T>> {
    return new Promise((resolve, reject) => {
      const { k, bytes } = draft;
      const backlog = this.#backlog;
      const { outboxRecords, outboxBytes } = this.settings;
      if (backlog.records >= outboxRecords || backlog.bytes > outboxBytes) throw this.#full(k);
      backlog.records++;
      backlog.bytes += bytes;
      const caller = { resolve: resolve as Caller["resolve"], reject };
      const queued = this.#inTurn(async () => {
        await this.#enqueue(author, draft, caller).catch(reject);
        backlog.records--;
        backlog.bytes -= bytes;
        if (this.#unsigned.get(k) === queued) this.#unsigned.delete(k);
      });
      this.#unsigned.set(k, queued);
    });
  }

  connected(pow: number): void {
    this.#pow = pow <= this.settings.maxPow ? pow : 0;
    this.outbox.connected();
    this.date();
  }

  /** Sends the writes that waited for the node's time, signed anew where that differs. */
  date(): void {
    if (this.#dating || this.#undated.size === 0) return;
    if (!this.#sureOfTime) return this.components.link.ping();
    this.#dating = this.#dateAll()
      .catch(this.components.report)
      .finally(() => {
        this.#dating = undefined;
        this.date();
      });
  }

  signedIn(user: Signer): void {
    this.#user = user;
    for (const [write, { owedWork, early }] of this.#pending) {
      if (owedWork) this.#rework(write, owedWork);
      if (!early || write.record.a !== user.address) continue;
      write.undated = { local: Date.now(), seen: 0 };
      this.#undated.add(write);
    }
    this.date();
  }

  adopted(write: Write): void {
    this.#track(write, { entry: toEntry(write.record), callers: [] });
    this.date();
  }

  dropped(write: Write): void {
    const { replica, holdings, report } = this.components;
    const { entry } = this.#untrack(write);
    // If another tab had it accepted, the storage has just brought its record.
    const { k } = write.record;
    const abandon = (): void => holdings.abandon(entry);
    if (holdings.isCold(k)) replica.recall([k]).then(abandon, report);
    else abandon();
  }

  mend(write: Write, { result, pow = 0 }: Refusal): boolean {
    // An earlier page's write waits for its author, or for a connection after its time has come.
    if (result === "InvalidTimestamp" && !write.awaited) {
      return ((this.#pending.get(write) as Pending).early = true);
    }
    if (result !== "NoProofOfWork" || !(pow > 0 && pow <= this.settings.maxPow)) return false;
    this.#rework(write, pow);
    return true;
  }

  settled(write: Write, outcome: Outcome): void {
    const { replica, holdings, link, report } = this.components;
    const { entry, callers } = this.#untrack(write);
    const { id, record } = write;
    if (outcome.result === "InvalidTimestamp") {
      this.#times.withdraw(record);
      link.ping();
    }
    if (outcome.ok && outcome.result !== "Superseded") replica.confirm(entry).catch(report);
    else holdings.abandon(entry);
    if (!outcome.ok && callers.length === 0) report(refused(record.k, outcome));
    for (const caller of callers) {
      if (outcome.ok) caller.resolve(putMessage(id, structuredClone(record)));
      else caller.reject(refused(record.k, outcome));
    }
  }

  async close(ms: number): Promise<void> {
    await within(ms, "signing", this.#queue).catch(() => {});
    this.#closed = true;
    await this.outbox.close(ms);
    for (const write of this.#pending.keys()) {
      for (const caller of this.#untrack(write).callers) caller.reject(closedError(write.record.k));
    }
  }

  get #sureOfTime(): boolean {
    return this.components.link.pong !== undefined && !this.components.clock.jumped;
  }

  #inTurn(task: () => Promise<void>): Promise<unknown> {
    return (this.#queue = this.#queue.then(task).catch(this.components.report));
  }

  async #enqueue({ signer, key }: Author, draft: Draft, caller: Caller): Promise<void> {
    const { holdings, replica, verifiers } = this.components;
    const { k, c, time } = draft;
    if (this.#dating) await this.#dating;
    if (this.#closed) throw closedError(k);
    const sure = this.#sureOfTime && this.#undated.size === 0;
    const moment = { local: Date.now(), seen: holdings.newestTime(k) };
    const t = time ?? this.#times.next(k, moment, sure);
    const v = parseJson(draft.json() ?? "");
    const entry = checkRecord(await signRecord(signer, { k, v, c, t }, this.#pow));
    if ("ok" in entry) throw refused(k, entry);
    if (verifiers.covers(k)) {
      await replica.recall([k]);
      const previous = JSON.stringify(replica.read(k));
      const refusal = await verifiers.check(entry, previous, { kind: "client", id: "self" });
      if (refusal) throw refused(k, refusal);
    }
    if (this.#closed) throw closedError(k);
    const undated = sure || time !== undefined ? undefined : moment;
    const { record } = entry;
    const write = this.outbox.add({ id: freshId(), record, key, undated, awaited: true });
    if (write === undefined) throw this.#full(k);
    const callers = draft.replace ? this.#replace(record) : [];
    this.#track(write, { entry, signer, callers: [...callers, caller] });
    this.date();
  }

  /** Drops the writes that `newer` makes needless, and gives their callers. */
  #replace(newer: SignedRecord): Caller[] {
    return [...this.#pending].flatMap(([write, { callers }]) => {
      const { k, a, t } = write.record;
      if (k !== newer.k || a !== newer.a || t >= newer.t) return [];
      this.outbox.drop(write);
      return callers;
    });
  }

  /** It waits for nothing where no time changes, so writes then leave before later requests. */
  async #dateAll(): Promise<void> {
    for (const { record } of this.#undated) this.#times.withdraw(record);
    for (const write of this.#undated) {
      if (!this.#sureOfTime) return;
      this.#undated.delete(write);
      const t = this.#times.settle(write.record, write.undated as Moment);
      const record = t === write.record.t ? undefined : await this.#signAnew(write, t, this.#pow);
      write.undated = undefined;
      this.#times.used(record ?? write.record);
      if (record) this.outbox.resend(write, record);
      else if (this.#pending.has(write)) this.outbox.send(write);
    }
  }

  /** Keeps the write's time, and with it its rank among the other writes to its key. */
  #rework(write: Write, pow: number): void {
    void this.#inTurn(async () => {
      const pending = this.#pending.get(write);
      if (pending === undefined || hasWork(write.record.h, pow)) return;
      const record = await this.#signAnew(write, write.record.t, pow);
      pending.owedWork = record ? undefined : pow;
      if (record) this.outbox.resend(write, record);
    });
  }

  /** Undefined if its author is not here, or the write has left meanwhile. */
  async #signAnew(write: Write, t: number, pow: number): Promise<SignedRecord | undefined> {
    const { holdings } = this.components;
    const { record, key } = write;
    const pending = this.#pending.get(write);
    const signer =
      pending?.signer ??
      (this.#user?.address === record.a ? this.#user : undefined) ??
      (typeof key === "string" ? await openAccount(key) : key && p256Signer(record.a, key));
    if (!pending || !signer) return undefined;
    const entry = toEntry(await signRecord(signer, { ...record, t }, pow));
    if (!this.#pending.has(write)) return undefined;
    holdings.abandon(pending.entry);
    holdings.expect((pending.entry = entry));
    return entry.record;
  }

  #track(write: Write, pending: Pending): void {
    this.#pending.set(write, pending);
    if (write.undated) this.#undated.add(write);
    this.#times.used(write.record);
    this.components.holdings.expect(pending.entry);
  }

  #untrack(write: Write): Pending {
    const pending = this.#pending.get(write) as Pending;
    this.#pending.delete(write);
    this.#undated.delete(write);
    return pending;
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
