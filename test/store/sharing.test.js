// Several stores on one database, and what comes between them and it.
import { once } from "node:events";
import { join } from "node:path";
import { joinRemoval } from "#src/record/decide.js";
import { dropRecords } from "#src/record/holding.js";
import { prepareSchema } from "#src/store/postgres/schema.js";
import { SCHEMA_STEPS } from "#src/store/postgres/tables.js";
import { StoreFailure } from "#src/store/store.js";
import { cable } from "#support/mesh.js";
import { openStore, skip, startPostgres } from "#support/postgres.js";
import { until } from "#support/wait.js";
import t from "tap";
import { heard, write } from "./contract.js";

const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const values = (records) => records.map(({ entry }) => entry.record.v);
const recovered = (store) => until("the store to recover", () => !store.failure);

t.test("stores that share a database", { skip }, async (t) => {
  const server = await startPostgres(t);

  /** One store that is connected directly, and one whose line the test can cut or stall. */
  async function pair(t, options) {
    const url = server.database();
    const line = await cable(t, { p2pPort: server.port });
    const indirect = url.replace(server.port, line.tcp.split("/").at(-1));
    const [near, far] = [await openStore(t, url, options), await openStore(t, indirect, options)];
    return { url, line, near, far };
  }

  t.test("start at once, and tell of the same records in the same order", async (t) => {
    const url = server.database();
    const stores = await Promise.all(times(3, () => openStore(t, url)));
    const feeds = stores.map(heard);
    const writer = async (store, at) => {
      for (let round = 0; round < 20; round++) {
        const c = round % 2 ? "LIST" : null;
        const one = (index) => write(`${c}${index % 3}`, [at, round, index], { c });
        await Promise.all(times(5, (index) => store.commit(one(index))));
      }
    };
    await Promise.all(stores.map(writer));
    const last = Math.max(...stores.map(({ seq }) => seq));
    await until("every feed", () => stores.every(({ seq }) => seq === last));
    t.ok(last > 150);
    t.strictSame(
      feeds[0].map(({ head }) => head.seq),
      times(last, (index) => index + 1),
    );
    for (const feed of feeds.slice(1)) t.equal(JSON.stringify(feed), JSON.stringify(feeds[0]));
    t.equal(stores[1].cursors.position(stores[0].cursors.at(7)), 7);
  });

  t.test("a removal holds at once at the other", async (t) => {
    const { near, far } = await pair(t);
    t.equal(await far.commit(write("k", 1)), "Verified");
    const removal = { scope: "key", name: "k", until: Date.now() + 60_000 };
    await near.commit((draft) => joinRemoval(draft, removal));
    t.equal(await far.commit(write("k", 2)), "Removed");
  });

  t.test("one that was cut off fails, and then tells of all that it missed", async (t) => {
    const { line, near, far } = await pair(t);
    const records = heard(far);
    line.cut();
    await t.rejects(far.commit(write("k", "lost")), StoreFailure);
    await t.rejects(far.get("k"), StoreFailure);
    t.type(far.failure, StoreFailure);
    for (const value of [1, 2, 3]) await near.commit(write("k", value));
    line.mend();
    await recovered(far);
    await far.commit(write("k", 4));
    t.strictSame(values(records), [1, 2, 3, 4]);
  });

  t.test("past the end of the log, it tells of what is still held", async (t) => {
    const { url, line, near, far } = await pair(t, { limits: { databaseLogMs: 1 } });
    const records = heard(far);
    line.cut();
    for (const [key, value] of ["a1", "b2", "a3"]) await near.commit(write(key, value));
    const log = () => server.query("select from tooldb_log", url);
    await until("the log to empty", async () => (await log()).length === 0);
    line.mend();
    await until("the records", () => far.seq === 3);
    t.strictSame(values(records), ["2", "3"]);
    t.match(records, [{ newest: true, head: { seq: 2 } }, { newest: true }]);
  });

  t.test("one that stalls with the lock gives up, and the other goes on", async (t) => {
    const { line, near, far } = await pair(t, { limits: { databaseMs: 4000 } });
    const decide = write("k", "lost");
    await far.commit(write("seen", 1));
    const stalled = far.commit((draft) => {
      if (draft.get("keys", "seen")) line.stall();
      return decide(draft);
    });
    const refused = t.rejects(stalled, StoreFailure);
    const holders =
      "select from pg_stat_activity where state = 'idle in transaction' and backend_xid is not null";
    await until("the lock", async () => (await server.query(holders)).length > 0);
    t.equal(await near.commit(write("other", 1)), "Verified");
    await refused;
    line.mend();
    await recovered(far);
    t.equal(await far.get("k"), undefined);
  });

  t.test(
    "after a restore, no cursor and no feed skips the positions given out again",
    async (t) => {
      const url = server.database();
      const store = await openStore(t, url);
      const dump = join(server.folder, "backup.dump");
      await store.commit(write("a", 1));
      await server.run("pg_dump", "--format=custom", "--file", dump, url);
      for (const key of "bcd") await store.commit(write(key, "lost"));
      const [cursor, records] = [store.cursors.at(store.seq), heard(store)];
      await server.run("pg_restore", "--clean", "--single-transaction", "--dbname", url, dump);

      const other = await openStore(t, url);
      for (const value of [2, 3, 4, 5]) await other.commit(write("e", value));
      await until("the new records", () => store.seq === 5);
      t.strictSame(values(records), [2, 3, 4, 5]);
      for (const one of [store, other]) t.equal(one.cursors.position(cursor), 1);
    },
  );

  t.test("one leads at a time, and one acts for each name", async (t) => {
    const { near, far } = await pair(t);
    const asked = [near, far, near].map(({ group }) => group);
    t.strictSame(
      [await asked[0].leads(), await asked[1].leads(), await asked[2].leads()],
      [true, false, true],
    );
    const winners = await Promise.all(asked.map((group) => group.once("job", 60_000)));
    t.strictSame(winners.sort(), [false, false, true]);
    t.ok(await near.group.once("brief", 1));
    await until("the name to be free", () => far.group.once("brief", 1));
    await near.close();
    t.ok(await far.group.leads(), "a node that stops hands the lead over");
  });

  t.test("dropping many long records takes a few round trips, not one for each", async (t) => {
    const store = await openStore(t, server.database());
    const keys = times(40, (index) => `k${index}`);
    await Promise.all(keys.map((key) => store.commit(write(key, "x".repeat(20_000)))));
    let passes = 0;
    await store.commit((draft) => {
      passes++;
      for (const key of keys) dropRecords(draft, key, () => true);
    });
    t.ok(passes <= 5, `${passes} passes`);
    t.strictSame(await store.items("0", { limit: 1 }), []);
  });

  t.test("a schema goes forward only by a migration, once, and stops older nodes", async (t) => {
    const url = server.database();
    const old = await openStore(t, url);
    const steps = [...SCHEMA_STEPS, ["alter table tooldb_tip add more int"]];
    const prepare = (may) => prepareSchema({ url, patienceMs: 20_000 }, { may, steps });
    await t.rejects(prepare("create"), /older than this release's. Run "tooldb-node migrate"/);
    t.equal(await prepare("rehearse"), 1);
    const failed = once(old, "failure");
    t.strictSame((await Promise.all(times(3, () => prepare("migrate")))).sort(), [1, 2, 2]);
    await t.rejects(old.commit(write("k", 1)), /version 2; upgrade this node/);
    await failed;
    await t.rejects(openStore(t, url), /version 2, and this release needs version 1. Upgrade/);
  });
});

t.test("no commit is acknowledged or shown before the standby has it", { skip }, async (t) => {
  const server = await startPostgres(t, { fsync: "off", synchronous_commit: "off" });
  const url = server.database();
  const standby = await server.standby();
  const store = await openStore(t, url, { limits: { databaseMs: 3000 } });
  const records = heard(store);
  await standby.crash();
  await t.rejects(store.commit(write("k", 1)), StoreFailure);
  t.strictSame([await store.get("k"), records], [undefined, []]);
  await standby.start();
  await recovered(store);
  t.equal(await store.commit(write("k", 2)), "Verified");
});
