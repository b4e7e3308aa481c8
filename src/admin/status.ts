// One account of a running node, for the status command, the metrics and the status page alike.
import type { Mesh, PeerStatus } from "../mesh/mesh.js";
import type { MeshStats } from "../mesh/stats.js";
import type { Connections } from "../network/connections.js";
import type { NodeInfo } from "../network/public-routes.js";
import type { TrackerStatus } from "../network/trackers/tracker-client.js";
import type { Trackers } from "../network/trackers/trackers.js";
import type { NostrDoor, NostrStatus } from "../nostr/door.js";
import type { ResultCode } from "../protocol/results.js";
import type { Cut } from "../relay/cuts.js";
import type { Relay } from "../relay/relay.js";
import type { StoreStatus } from "../store/store.js";
import type { Trouble } from "../util/trouble.js";
import type { Activity, RecentRefusal } from "./activity.js";
import type { CertificateSummary, LiveSettings } from "./settings.js";

export interface Status {
  /** False while the node cannot write to its disk; `problem` then says why. */
  ok: boolean;
  problem: string | null;
  /** False while a node that was told of peers has yet to catch up with one. */
  ready: boolean;
  version: string;
  pid: number;
  uptimeSeconds: number;
  memoryBytes: number;
  repo: string;
  topic: string;
  peerId: string;
  addresses: string[];
  url: string;
  publicUrl: string | null;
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
  /** Null at a classic node. */
  nostr: NostrStatus | null;
  subscriptions: number;
  deliveries: number;
  cuts: Record<Cut, number>;
  puts: Partial<Record<ResultCode, number>>;
  refusals: RecentRefusal[];
  store: StoreStatus;
  peers: PeerStatus[];
  bans: string[];
  mesh: MeshStats;
}

export interface StatusComponents {
  nostr?: Pick<NostrDoor, "status"> | undefined;
  trackers: Pick<Trackers, "status" | "webrtcPort">;
  relay: Pick<Relay, "store" | "subscriptions" | "cuts" | "readiness">;
  connections: Pick<Connections, "count">;
  activity: Pick<Activity, "puts" | "refusals">;
  settings: Pick<
    LiveSettings,
    "certificate" | "started" | "troubles" | "reloadError" | "needsRestart"
  >;
  mesh: Pick<Mesh, "troubles" | "peers" | "bans" | "stats">;
}

/** Who a node is, and where it is found. */
export type Whereabouts = NodeInfo & { repo: string; url: string; adminUrl?: string };

export function readStatus(components: StatusComponents, node: Whereabouts): Status {
  const { relay, connections, activity, settings, mesh } = components;
  const { version, repo, topic, peerId, addresses, url, adminUrl } = node;
  return {
    ok: !relay.store.failure,
    problem: relay.store.failure?.message ?? null,
    ready: !relay.readiness.waiting,
    version,
    pid: process.pid,
    uptimeSeconds: Math.floor(process.uptime()),
    memoryBytes: process.memoryUsage.rss(),
    repo,
    topic,
    peerId,
    addresses,
    url,
    publicUrl: settings.started.publicUrl ?? null,
    adminUrl: adminUrl ?? null,
    certificate: settings.certificate,
    troubles: [...settings.troubles, ...mesh.troubles.list()],
    reloadError: settings.reloadError,
    needsRestart: settings.needsRestart,
    connections: {
      websocket: connections.count("websocket"),
      libp2p: connections.count("libp2p"),
      webrtc: connections.count("webrtc"),
    },
    trackers: components.trackers.status(),
    webrtcPort: components.trackers.webrtcPort,
    nostr: components.nostr?.status() ?? null,
    subscriptions: relay.subscriptions.size,
    deliveries: relay.subscriptions.deliveries,
    cuts: relay.cuts.counts,
    puts: activity.puts,
    refusals: activity.refusals,
    store: relay.store.status(),
    peers: mesh.peers(),
    bans: mesh.bans(),
    mesh: mesh.stats,
  };
}
