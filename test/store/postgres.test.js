import { PostgresStore } from "#src/store/postgres/postgres-store.js";
import t from "tap";
import { skip, startPostgres } from "../support/postgres.js";
import { contract } from "./contract.js";

t.test("PostgreSQL", { skip }, async (t) => {
  const server = await startPostgres(t);
  contract(t, async (t) => {
    const url = await server.database();
    return async () => {
      const limits = { databaseMs: 20_000, databaseLogMs: 600_000 };
      const store = await PostgresStore.open(url, { topic: "test", limits });
      t.teardown(() => store.close());
      return store;
    };
  });
});
