// Written by scripts/new-migration.js.
import type { Migration } from "../src/repo/migrate/migration.js";
import version1 from "./0001-adopt-stock-store/index.js";
import version2 from "./0002-index-facts-and-documents/index.js";

export const MIGRATIONS: readonly Migration[] = [
  // Oldest first.
  version1,
  version2,
];
