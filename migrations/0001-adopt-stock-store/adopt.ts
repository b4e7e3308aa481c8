// Decides on a stock server's records as a node of repo version 1 did.
import type { Config } from "../../src/config/schema.js";
import { refuse, type Refusal } from "../../src/protocol/results.js";
import { signatureId } from "../../src/record/account.js";
import {
  checkHash,
  checkNamespace,
  checkShape,
  checkTime,
  checkWork,
} from "../../src/record/check.js";
import type { Entry } from "../../src/record/entry.js";
import type { Removal } from "../../src/record/facts.js";
import { merge, versionOf } from "../../src/record/merge.js";
import { isFrozen } from "../../src/record/namespace.js";
import { isBound } from "../../src/record/record.js";
import { Removals } from "../../src/record/removals.js";
import { WIDEST_RECORD } from "../../src/record/sound.js";
import { Policy } from "../../src/relay/policy.js";
import type { SignaturePool } from "../../src/signatures/pool.js";
import { canonicalJson, parseJson } from "../../src/util/json.js";
import { timed, type Format1, type Head } from "./format-1.js";
import type { Row } from "./leveldb.js";

export type Adoption = "signed" | "vouched" | Refusal;

const SIGNATURE_BYTES = 38;

export function removalsOf({ tables }: Format1): Removals {
  const rows = tables.removals.getRange();
  return new Removals(rows.map(({ value }) => JSON.parse(value.toString()) as Removal));
}

export class Adopter {
  readonly #policy: Policy;
  readonly #removals: Removals;

  constructor(
    private readonly store: Format1,
    private readonly signatures: SignaturePool,
    private readonly config: Config,
  ) {
    this.#policy = new Policy(config);
    this.#removals = removalsOf(store);
  }

  /** Checks a row's signature. What it resolves with decides, and must run in a transaction. */
  async prepare([key, value]: Row): Promise<() => Adoption> {
    const input = parseJson(value);
    const limited = checkShape(input, this.config.limits);
    const entry = "ok" in limited ? checkShape(input, WIDEST_RECORD) : limited;
    if ("ok" in entry) return () => limited as Refusal;
    const { record } = entry;
    if (record.k !== key)
      return () => refuse("KeyMismatch", "the record is stored under another key");
    const forged =
      checkHash(entry, true) ?? ((await this.signatures.verify(record)) ? undefined : FORGED);

    return () => {
      const adoption = "ok" in limited ? limited : this.#adopt(entry, forged);
      // Also for a record that is refused: a rule or a limit must not put a name up for anyone.
      if (!forged && isFrozen(key) && !this.store.json("owners", key)) {
        this.store.setJson("owners", key, { author: record.a, seen: Date.now() });
      }
      return adoption;
    };
  }

  #adopt(entry: Entry, forged: Refusal | undefined): Adoption {
    const { record, hashMatches } = entry;
    // What a revert merged is held here as its authors signed it, which is better than a voucher.
    if (
      !hashMatches &&
      canonicalJson(this.store.view(record.k) ?? null) === canonicalJson(record)
    ) {
      return "vouched";
    }
    const refusal =
      checkTime(record, Date.now()) ??
      checkNamespace(record) ??
      checkWork(record, this.#policy.powFor(record.k)) ??
      checkHash(entry, true) ??
      this.#policy.check(entry, Date.now()) ??
      forged ??
      this.#put(entry);
    return refusal ?? (hashMatches ? "signed" : "vouched");
  }

  #put(entry: Entry): Refusal | undefined {
    const { store } = this;
    const { record } = entry;
    if (this.#removals.covers(record))
      return refuse("Removed", "the operator took this record down");
    const signature = isBound(record) ? undefined : timed(record.t, signatureId(record.s));
    const place = signature && store.tables.signatures.get(signature)?.toString("hex");
    if (place && place !== entry.place) {
      return refuse("KeyMismatch", "this signature first came with another key or CRDT type");
    }
    const owner = store.json("owners", record.k) as { author: string } | undefined;
    if (owner && owner.author !== record.a) {
      return refuse("CantOverwrite", "this frozen key belongs to another author");
    }

    const held = store.heads(record.k);
    const head = { seq: store.totals.seq + 1, ...versionOf(entry) };
    const load = (version: Head): Entry => (version === head ? entry : store.entry(version));
    const kept = merge(held, head, load);
    const dropped = held.filter((old) => kept && !kept.includes(old));
    const unguarded = signature !== undefined && place === undefined;
    const refusal = this.#checkRoom(entry, kept?.map(load), dropped.map(load), unguarded);
    if (refusal) return refusal;

    if (unguarded) store.addSignature(signature, entry.place);
    if (!kept) return undefined;
    for (const old of dropped) store.count(old, load(old), -1);
    store.count(head, entry, 1);
    store.setHeads(record.k, kept);
    return undefined;
  }

  #checkRoom(
    { record: { a, c }, bytes }: Entry,
    kept: Entry[] | undefined,
    dropped: Entry[],
    unguarded: boolean,
  ): Refusal | undefined {
    const { crdtBytes, crdtRecords, authorBytes, storeBytes } = this.config.limits;
    const size = (entries: Entry[]): number => entries.reduce((sum, one) => sum + one.bytes, 0);
    if (kept && c !== null && (kept.length > crdtRecords || size(kept) > crdtBytes)) {
      return refuse(
        "TooLarge",
        `a CRDT document may have at most ${crdtRecords} records and ${crdtBytes} bytes`,
      );
    }
    const added = kept ? bytes : 0;
    const passes = (used: number, growth: number, most: number): boolean =>
      most > 0 && growth > 0 && used + growth > most;
    const own = dropped.filter(({ record }) => record.a === a);
    if (passes(this.store.usage(a), added - size(own), authorBytes)) {
      return refuse("QuotaExceeded", `an author may store at most ${authorBytes} bytes here`);
    }
    const { totals } = this.store;
    const growth = added - size(dropped) + (unguarded ? SIGNATURE_BYTES : 0);
    const full = passes(totals.bytes + totals.signatures * SIGNATURE_BYTES, growth, storeBytes);
    return full ? refuse("StoreFull", "the store has reached its cap") : undefined;
  }
}

const FORGED = refuse("InvalidSignature", "s is not the author's signature of h");
