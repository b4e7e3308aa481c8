import { LmdbStore } from "#src/store/lmdb/lmdb-store.js";
import t from "tap";
import { tempDir } from "../support/daemon.js";
import { contract } from "./contract.js";

contract(t, (t) => {
  const folder = tempDir();
  return () => {
    const store = new LmdbStore(folder, "create");
    t.teardown(() => store.close());
    return store;
  };
});
