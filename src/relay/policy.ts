import type { Config, Rule } from "../config/schema.js";
import { refuse, type Refusal } from "../protocol/results.js";
import { accountKind } from "../record/account.js";
import type { Entry } from "../record/entry.js";
import { KeyPatterns } from "../record/key-patterns.js";
import { isBound, type SignedRecord } from "../record/record.js";
import { BoundedCache } from "../util/bounded-cache.js";
import { TokenBucket } from "../util/token-bucket.js";

export type PolicyConfig = Pick<Config, "pow" | "accounts" | "rules">;

/** A write's share of its author's rate. */
export interface Ticket {
  /** How long the write must wait to stay within the rate. */
  waitMs: number;
  refund(): void;
}

/** Past this many authors under one rule, the earliest start afresh. */
const RATED_AUTHORS = 50_000;

interface ActiveRule extends Omit<Rule, "allow" | "deny"> {
  allow: Set<string> | undefined;
  deny: Set<string>;
  buckets: BoundedCache<string, TokenBucket>;
}

/** What this operator accepts. Every rule whose prefix matches a key applies to it. */
export class Policy {
  readonly #rules = new KeyPatterns<ActiveRule>();

  constructor(readonly config: PolicyConfig) {
    for (const rule of config.rules) {
      this.#rules.add(rule.prefix, {
        ...rule,
        allow: rule.allow && new Set(rule.allow),
        deny: new Set(rule.deny),
        buckets: new BoundedCache(RATED_AUTHORS),
      });
    }
  }

  powFor(key: string): number {
    return this.#match(key).reduce((pow, rule) => Math.max(pow, rule.pow ?? 0), this.config.pow);
  }

  /** Records of this key have expired unless their time is later. */
  horizon(key: string, now: number): number {
    let horizon = 0;
    for (const { ttlSeconds } of this.#match(key)) {
      if (ttlSeconds) horizon = Math.max(horizon, now - ttlSeconds * 1000);
    }
    return horizon;
  }

  check({ record, bytes, event }: Entry, now: number): Refusal | undefined {
    const { accounts } = this.config;
    if (accounts !== "any" && accountKind(record.a) !== accounts) {
      return refuse("InvalidVerification", `this node takes ${accounts} accounts only`);
    }
    for (const rule of this.#match(record.k)) {
      const under = `under ${JSON.stringify(rule.prefix)}`;
      if (rule.deny.has(record.a) || rule.allow?.has(record.a) === false) {
        return refuse("AuthorDenied", `this author may not write ${under}`);
      }
      if (bytes > (rule.recordBytes ?? Infinity)) {
        return refuse("TooLarge", `a record ${under} may have at most ${rule.recordBytes} bytes`);
      }
      if (rule.requireBinding && !event && !isBound(record)) {
        return refuse("BindingRequired", `a record ${under} must be bound to its key`);
      }
    }
    return this.checkAge(record, now);
  }

  checkAge({ k, t }: SignedRecord, now: number): Refusal | undefined {
    if (t > this.horizon(k, now)) return undefined;
    return refuse("Expired", "the record is older than its key's time to live");
  }

  /** Counts a write against its author's rates. Undefined where no rule sets one. */
  ticket({ k, a }: SignedRecord, now: number): Ticket | undefined {
    const taken: TokenBucket[] = [];
    let waitMs = 0;
    for (const { writesPerMinute, buckets } of this.#match(k)) {
      if (writesPerMinute === undefined) continue;
      const bucket = buckets.get(a) ?? new TokenBucket(writesPerMinute, 60_000, now);
      buckets.set(a, bucket);
      taken.push(bucket);
      waitMs = Math.max(waitMs, bucket.take(now));
    }
    if (taken.length === 0) return undefined;
    return { waitMs, refund: () => taken.forEach((bucket) => bucket.refund()) };
  }

  #match(key: string): ActiveRule[] {
    return this.config.rules.length === 0 ? [] : this.#rules.match(key);
  }
}
