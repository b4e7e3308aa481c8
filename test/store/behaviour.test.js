// The relay's own tests in both dialects, with every repo's records in PostgreSQL. Others can be
// named: node test/store/behaviour.test.js rules/rules plugins/functions
import { join } from "node:path";
import { skip, startPostgres } from "#support/postgres.js";
import t from "tap";

const named = process.argv.slice(2);
const FILES =
  named.length > 0
    ? named
    : [
        "record/verification",
        "record/documents",
        "rules/expiry",
        "rules/room",
        "protocol/broadcasts",
        "plugins/verifiers",
        "plugins/ordering",
        "plugins/data",
        "plugins/listeners",
        "client/queries",
        "rpc/methods",
        "console/lists",
        "stock/crdts",
        "nostr/door",
        "nostr/filters",
        "nostr/operate",
      ];

t.test("on PostgreSQL", { skip }, async (t) => {
  const env = { ...process.env, TEST_POSTGRES_PORT: (await startPostgres(t)).port };
  for (const name of FILES) {
    const file = join(import.meta.dirname, `../${name}.test.js`);
    await t.spawn(
      process.execPath,
      ["--import", import.meta.resolve("./on-postgres.js"), file],
      { env },
      name,
    );
  }
});
