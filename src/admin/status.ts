// One account of a running node, for the status command, the metrics and the status page alike.
import { statfsSync } from "node:fs";
import type { Mesh, PeerStatus } from "../mesh/mesh.js";
import type { MeshStats } from "../mesh/stats.js";
import type { Connections } from "../network/connections.js";
import type { NodeInfo } from "../network/public-routes.js";
import type { TrackerStatus } from "../network/trackers/tracker-client.js";
import type { Trackers } from "../network/trackers/trackers.js";
import type { ResultCode } from "../protocol/results.js";
import type { Relay } from "../relay/relay.js";
import type { Store } from "../store/store.js";
import { rowCount } from "../store/tables.js";
import type { Trouble } from "../util/trouble.js";
import type { Activity, RecentRefusal } from "./activity.js";
import type { CertificateSummary, LiveSettings } from "./settings.js";

export interface StoreStatus {
  keys: number;
  records: number;
  /** The size of the records' JSON. */
  bytes: number;
  fileBytes: number;
  diskFreeBytes: number;
}

export interface Status {
  /** False while the node cannot write to its disk; `problem` then says why. */
  ok: boolean;
  problem: string | null;
  version: string;
  pid: number;
  uptimeSeconds: number;
  memoryBytes: number;
  repo: string;
  topic: string;
  peerId: string;
  addresses: string[];
  url: string;
  adminUrl: string | null;
  certificate: CertificateSummary | null;
  /** What is wrong, though the node serves. */
  troubles: Trouble[];
  /** Why the last reload was turned down. Null again once one succeeds. */
  reloadError: string | null;
  /** Settings that the last reload found changed, and could not apply. */
  needsRestart: string[];
  connections: { websocket: number; libp2p: number; webrtc: number };
  trackers: TrackerStatus[];
  webrtcPort: number | null;
  subscriptions: number;
  deliveries: number;
  puts: Partial<Record<ResultCode, number>>;
  refusals: RecentRefusal[];
  store: StoreStatus;
  peers: PeerStatus[];
  bans: string[];
  mesh: MeshStats;
}

export interface StatusComponents {
  trackers: Pick<Trackers, "status" | "webrtcPort">;
  relay: Pick<Relay, "store" | "subscriptions">;
  connections: Pick<Connections, "count">;
  activity: Pick<Activity, "puts" | "refusals">;
  settings: Pick<LiveSettings, "certificate" | "troubles" | "reloadError" | "needsRestart">;
  mesh: Pick<Mesh, "peers" | "bans" | "stats">;
}

/** Who a node is, and where it is found. */
export type Whereabouts = NodeInfo & { repo: string; url: string; adminUrl?: string };

export function readStatus(components: StatusComponents, node: Whereabouts): Status {
  const { relay, connections, activity, settings, mesh } = components;
  const { version, repo, topic, peerId, addresses, url, adminUrl } = node;
  return {
    ok: !relay.store.failure,
    problem: relay.store.failure?.message ?? null,
    version,
    pid: process.pid,
    uptimeSeconds: Math.floor(process.uptime()),
    memoryBytes: process.memoryUsage.rss(),
    repo,
    topic,
    peerId,
    addresses,
    url,
    adminUrl: adminUrl ?? null,
    certificate: settings.certificate,
    troubles: settings.troubles,
    reloadError: settings.reloadError,
    needsRestart: settings.needsRestart,
    connections: {
      websocket: connections.count("websocket"),
      libp2p: connections.count("libp2p"),
      webrtc: connections.count("webrtc"),
    },
    trackers: components.trackers.status(),
    webrtcPort: components.trackers.webrtcPort,
    subscriptions: relay.subscriptions.size,
    deliveries: relay.subscriptions.deliveries,
    puts: activity.puts,
    refusals: activity.refusals,
    store: readStoreStatus(relay.store),
    peers: mesh.peers(),
    bans: mesh.bans(),
    mesh: mesh.stats,
  };
}

function readStoreStatus(store: Store): StoreStatus {
  const { bavail, bsize } = statfsSync(store.folder);
  return {
    keys: rowCount(store.tables.keys),
    records: rowCount(store.tables.records),
    bytes: store.disk.totals().bytes,
    fileBytes: store.fileBytes,
    diskFreeBytes: bavail * bsize,
  };
}
