// The relay's own tests in both dialects, with every repo's records in PostgreSQL.
import { surroundings } from "#support/daemon.js";
import { skip, startPostgres } from "#support/postgres.js";
import t from "tap";

const FILES = process.argv[2]?.split(",") ?? [
  "protocol/wire-format",
  "record/verification",
  "plugins/ordering",
  "nostr/door",
];

if (skip) {
  t.plan(0, skip);
} else {
  const server = await startPostgres(t);
  const stores = new Map();
  surroundings.envFor = (args) => {
    if (!args.includes("--repo")) return {};
    const repo = args[args.indexOf("--repo") + 1];
    if (!stores.has(repo)) stores.set(repo, server.database());
    return { TOOLDB_STORE: stores.get(repo) };
  };
  await Promise.all(FILES.map((file) => import(`../${file}.test.js`)));
}
