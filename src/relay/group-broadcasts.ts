import type { Limits } from "../config/limits.js";
import type { Source } from "../hooks/verifiers.js";
import type { Store } from "../store/store.js";
import { parseJson } from "../util/json.js";
import type { Broadcasts } from "./broadcasts.js";

/** Any other node of the same database. */
export const GROUP: Source = { kind: "node", id: "group" };

/** Passes broadcasts between the nodes of a database, since a balancer spreads their listeners. */
export function shareBroadcasts(
  relay: { store: Store; broadcasts: Broadcasts; config: { limits: Limits } },
  onFault: (error: unknown) => void,
): void {
  const { store, broadcasts, config } = relay;
  const { group } = store;
  if (!group) return;
  broadcasts.on("heard", (entry, source) => {
    if (source !== GROUP && !broadcasts.endsHere(entry)) group.tell(entry.json);
  });
  let checking = 0;
  store.on("told", (text) => {
    if (checking >= config.limits.totalInFlightBytes) return;
    checking += text.length;
    broadcasts
      .send(parseJson(text), GROUP, { member: true })
      .finally(() => (checking -= text.length))
      .catch(onFault);
  });
}
