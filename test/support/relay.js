import { loadConfig } from "#src/config/load.js";
import { createLogger } from "#src/log.js";
import { Relay } from "#src/relay/relay.js";
import { LmdbStore } from "#src/store/lmdb/lmdb-store.js";
import { tempDir } from "./daemon.js";

/** The real pipeline on a real store, in this process and without a socket. */
export function openRelay(t, limits) {
  const store = new LmdbStore(tempDir(), "create");
  const config = loadConfig({ threads: 0 }, {});
  Object.assign(config.limits, limits);
  const relay = new Relay({ store, log: createLogger("silent") }, config);
  t.teardown(() => relay.close().then(() => store.close()));
  return relay;
}
