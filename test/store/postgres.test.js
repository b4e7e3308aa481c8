import { openStore, skip, startPostgres } from "#support/postgres.js";
import t from "tap";
import { contract } from "./contract.js";

t.test("PostgreSQL", { skip }, async (t) => {
  const server = await startPostgres(t);
  contract(t, async (t) => {
    const url = server.database();
    return () => openStore(t, url);
  });
});
