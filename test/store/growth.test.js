// A plan is made once, perhaps while the tables are tiny. It must still do once they are not.
import { itemOf } from "#src/record/facts.js";
import { openStore, skip, startPostgres } from "#support/postgres.js";
import { until } from "#support/wait.js";
import t from "tap";
import { write } from "./contract.js";

const RECORDS = 3000;

/** Every call of the contract, each for a few rows. */
async function useAll(store, value) {
  await store.commit(write("plain", "x".repeat(20_000) + value));
  for (const part of [1, 2]) await store.commit(write("doc", [value, part], { c: "LIST" }));
  await store.commit(write("==name", value));
  const { newest } = await store.get("plain");
  const item = itemOf(newest);
  await store.load((state) => state.recordsAt(newest.t));
  for (const reverse of [false, true]) {
    for (const bytes of [0, 1000]) await store.range({ prefix: "", limit: 3, reverse, bytes });
    await store.document("doc", { limit: 3, reverse }, 1000);
    await store.items("0", { limit: 3, reverse });
  }
  await store.since(0, 500);
  await store.split("");
  await store.missing([item, "f".repeat(item.length)]);
  await store.fetch([item], 1000);
}

t.test("the rows that a call reads do not grow with the store", { skip }, async (t) => {
  const server = await startPostgres(t, { fsync: "off", autovacuum: "off" });
  /** A connection reports what it has read when it ends. */
  async function rowsRead(url, store) {
    await store.close();
    const others = "select from pg_stat_activity where application_name = 'tooldb-node'";
    await until("the connections to end", async () => (await server.query(others)).length === 0);
    const [{ rows }] = await server.query(
      `select sum(pg_stat_get_tuples_returned(oid))::int as rows from pg_class
       where relname ~ '^tooldb_(rows|records)'`,
      url,
    );
    return rows;
  }

  for (const statistics of ["select", "vacuum analyze"]) {
    const url = server.database();
    const store = await openStore(t, url);
    await store.commit(write("first", 0));
    await server.query(statistics, url);
    await useAll(store, 1);
    const fill = (_, index) => store.commit(write(`k${index}`, index));
    await Promise.all(Array.from({ length: RECORDS }, fill));
    await useAll(store, 2);
    const rows = await rowsRead(url, store);
    t.ok(rows > 0 && rows < RECORDS / 3, `${rows} rows, with plans from after "${statistics}"`);
  }
});
