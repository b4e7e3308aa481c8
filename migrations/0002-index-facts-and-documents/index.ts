// Each way is one transaction, and leaves a store that it has changed already as it is.
// Both use the daemon's own tables: give them a copy of that code before those change again.
import type { Migration } from "../../src/repo/migrate/migration.js";
import { migrate } from "./migrate.js";
import { revert } from "./revert.js";

export default {
  version: 2,
  description: "Index facts and documents",
  migrate,
  revert,
} satisfies Migration;
