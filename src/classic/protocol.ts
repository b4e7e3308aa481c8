import type { Source } from "../hooks/verifiers.js";
import { throttled } from "../log.js";
import type { ServerEntry } from "../protocol/messages.js";
import { freshId } from "../relay/frames.js";
import type { Relay } from "../relay/relay.js";
import type { Channel, Protocol, Session } from "../relay/session.js";
import type { Feed } from "../relay/subscriptions.js";
import { Echoes } from "../stock/echoes.js";
import { KeyLists } from "../stock/key-lists.js";
import { StockPeers } from "../stock/peers.js";
import { StockViews } from "../stock/views.js";
import { gatherAudience } from "./broadcasts.js";
import { RecordList } from "./record-list.js";
import { ClassicSession, type Shared } from "./session.js";

/** The protocol of Tool Db's published release, with what a node adds to it. */
export function classicProtocol(relay: Relay, servers: () => ServerEntry[]): Protocol {
  const recordsFeed: Feed = ({ entry, head }) =>
    new RecordList()
      .add(entry.json, entry.hashMatches)
      .toFrame(freshId(), { cursor: relay.store.cursors.at(head.seq) });
  const shared: Shared = {
    relay,
    servers,
    recordsFeed,
    audience: gatherAudience(relay),
    inFlight: { bytes: 0, puts: 0 },
    views: new StockViews(relay),
    echoes: new Echoes(relay.reads),
    stockPeers: new StockPeers(relay.reads, throttled(relay.log, "error"), relay.config),
    keyLists: new KeyLists(relay, relay.config.limits),
  };
  return {
    inFlight: shared.inFlight,
    open: (channel: Channel, source: Source): Session =>
      new ClassicSession(shared, channel, source),
  };
}
