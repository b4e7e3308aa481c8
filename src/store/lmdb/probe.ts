// A process of its own that touches every page of a store. It dies if one lies past the file's end.
import { ABORT, type Database } from "lmdb";
import { openUnchecked } from "./environment.js";
import { openTables, TOTALS_KEY } from "./tables.js";

const root = openUnchecked(process.argv[2] ?? "", "write");
const tables = openTables(root);
for (const table of Object.values(tables) as Database[]) table.getRange().forEach(() => {});
// Only a write reads the list of free pages.
root.transactionSync(() => {
  tables.meta.putSync(TOTALS_KEY, null);
  return ABORT;
});
