// What the nodes of a database share out among themselves. All times are the database's.
import { rowsOf, type Send } from "./connection.js";

/** A node that stops renewing its lead for this long loses it. */
const LEAD_MS = 10_000;
const LEAD = "lead";
/** How many rows go at once. */
const STEP = 2000;

export class Chores {
  #leading = false;

  constructor(
    private readonly send: Send,
    private readonly id: string,
  ) {}

  async leads(): Promise<boolean> {
    return (this.#leading = await this.#take(LEAD, LEAD_MS, true));
  }

  once(name: string, ms: number): Promise<boolean> {
    return this.#take(name, ms, false);
  }

  /** Renews the lead, and deletes what has had its time. Resolves with the size of the tables. */
  async tend(logMs: number): Promise<number> {
    if (this.#leading) await this.leads();
    const [, , [size] = []] = await this.send((sql) => [
      sql`
        delete from tooldb_log where number = any(array(
          select number from tooldb_log
          where number < (select min(number) from tooldb_log) + ${STEP}
            and at < now() - ${logMs} * interval '1 ms'
          for update skip locked))`,
      sql`
        delete from tooldb_leases where name = any(array(
          select name from tooldb_leases where until < now() limit ${STEP} for update skip locked))`,
      sql`
        select sum(pg_total_relation_size(name::regclass))::float8 as bytes
        from unnest(array['tooldb_records', 'tooldb_rows', 'tooldb_sums', 'tooldb_log']) name`,
    ]);
    return size?.bytes as number;
  }

  async resign(): Promise<void> {
    if (!this.#leading) return;
    await this.send((sql) => [
      sql`delete from tooldb_leases where name = ${LEAD} and holder = ${this.id}`,
    ]);
  }

  async #take(name: string, ms: number, renew: boolean): Promise<boolean> {
    const taken = await rowsOf(
      this.send,
      (sql) => sql`
      insert into tooldb_leases as held values (${name}, ${this.id}, now() + ${ms} * interval '1 ms')
      on conflict (name) do update set holder = excluded.holder, until = excluded.until
      where held.until < now() or (${renew} and held.holder = excluded.holder)
      returning name`,
    );
    return taken.length > 0;
  }
}
