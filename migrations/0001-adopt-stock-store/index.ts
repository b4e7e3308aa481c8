import type { Migration } from "../../src/repo/migrate/migration.js";
import { migrate } from "./migrate.js";
import { revert } from "./revert.js";

export default {
  version: 1,
  description: "Adopt a stock server's records",
  migrate,
  revert,
} satisfies Migration;
