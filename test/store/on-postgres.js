// Loaded ahead of a test file, it gives each repo a database on the server of behaviour.test.js.
import { surroundings } from "#support/daemon.js";
import { createDatabase } from "#support/postgres.js";

const stores = new Map();

surroundings.envFor = (args) => {
  if (!args.includes("--repo")) return {};
  const repo = args[args.indexOf("--repo") + 1];
  if (!stores.has(repo)) stores.set(repo, createDatabase(process.env.TEST_POSTGRES_PORT));
  return { TOOLDB_STORE: stores.get(repo) };
};

process.on("exit", () => {
  if (stores.size === 0)
    throw new Error("this file started no node, so it showed nothing of PostgreSQL");
});
