import { messageBytes } from "../config/limits.js";
import type { Relay } from "../relay/relay.js";
import { remove, type Removed, type Target } from "../relay/retention.js";
import { importLines, type LineOutcome } from "../repo/data/import.js";
import { mayBeFullDisk } from "../repo/errors.js";
import { messageOf, UserError } from "../util/errors.js";

/** What the repo commands ask of whoever holds the lock: a running node, or the command itself. */
export type DataMethods = {
  importLimit(params: object): Promise<number>;
  import(params: { lines: string[]; trust: boolean }): Promise<LineOutcome[]>;
  remove(target: Target & { dryRun?: boolean }): Promise<Removed & { inCluster: boolean }>;
};

export function dataMethods({ relay }: { relay: Relay }, inCluster: boolean): DataMethods {
  return {
    importLimit: () => Promise.resolve(messageBytes(relay.config.limits)),
    import: ({ lines, trust }) => importLines(relay, lines, trust),
    async remove({ scope, name, cluster, release, dryRun }) {
      const target = { scope, name, cluster: cluster || undefined, release: release || undefined };
      try {
        const removed = await remove(relay.store, target, relay.now(), { dryRun });
        if (!dryRun) relay.log.info({ target, ...removed }, "removed");
        return { ...removed, inCluster };
      } catch (error) {
        const remedy = mayBeFullDisk(error) ? "Free some disk space" : "Mend that";
        throw new UserError(
          `The removal stopped halfway (${messageOf(error)}). ${remedy}, and run it again.`,
        );
      }
    },
  };
}
