// Every label's values are words of ours, so no client can add a series.
import { TROUBLE_KINDS } from "../util/trouble.js";
import type { Status } from "./status.js";

/** A metric that is read off the status when it is scraped. A name in `_total` is a counter. */
export interface Reading {
  name: string;
  help: string;
  /** With a label, `read` gives a number for each of the label's values. */
  label?: string;
  read(status: Status): number | Record<string, number> | undefined;
}

export const READINGS: Reading[] = [
  {
    name: "tooldb_info",
    help: "Always 1. The label is the release.",
    label: "version",
    read: ({ version }) => ({ [version]: 1 }),
  },
  {
    name: "tooldb_puts_total",
    help: "Puts answered, from clients, nodes, plugins and imports.",
    label: "result",
    read: ({ puts }) => puts,
  },
  {
    name: "tooldb_connections",
    help: "Open client connections.",
    label: "transport",
    read: ({ connections }) => connections,
  },
  {
    name: "tooldb_subscriptions",
    help: "Open subscriptions.",
    read: ({ subscriptions }) => subscriptions,
  },
  {
    name: "tooldb_deliveries_total",
    help: "New records sent to subscribers.",
    read: ({ deliveries }) => deliveries,
  },
  {
    name: "tooldb_cuts_total",
    help: "Times that a client got less than it asked for.",
    label: "cut",
    read: ({ cuts }) => cuts,
  },
  {
    name: "tooldb_peers",
    help: "Linked nodes, by whether they held the same as this one when the two last compared.",
    label: "state",
    read: ({ peers }) => ({
      synced: peers.filter(({ synced }) => synced).length,
      syncing: peers.filter(({ synced }) => !synced).length,
    }),
  },
  {
    name: "tooldb_mesh_differences",
    help: "Facts that only this node or only a peer has, by why, summed over the peers.",
    label: "reason",
    read({ peers }) {
      const counts: Record<string, number> = { NotAtPeer: 0, InTransit: 0 };
      const all = peers.flatMap(({ differences }) => Object.entries(differences ?? {}));
      for (const [reason, count] of all) counts[reason] = (counts[reason] ?? 0) + count;
      return counts;
    },
  },
  {
    name: "tooldb_ready",
    help: "0 while the node has yet to catch up with a peer.",
    read: ({ ready }) => Number(ready),
  },
  {
    name: "tooldb_sync_rounds_total",
    help: "Reconciliations that ran to their end.",
    read: ({ mesh }) => mesh.rounds,
  },
  {
    name: "tooldb_sync_bytes_total",
    help: "The traffic of reconciliation.",
    label: "direction",
    read: ({ mesh }) => ({ sent: mesh.syncBytesSent, received: mesh.syncBytesReceived }),
  },
  {
    name: "tooldb_mesh_received_records_total",
    help: "Records received from peers, each copy counted.",
    label: "via",
    read: ({ mesh }) => ({ gossip: mesh.gossipRecords, sync: mesh.syncRecords }),
  },
  {
    name: "tooldb_mesh_stored_records_total",
    help: "Records from peers that were new.",
    read: ({ mesh }) => mesh.storedRecords,
  },
  {
    name: "tooldb_mesh_dropped_batches_total",
    help: "Gossip batches left to reconciliation, because too many were waiting.",
    read: ({ mesh }) => mesh.droppedBatches,
  },
  {
    name: "tooldb_mesh_forgeries_total",
    help: "Forgeries that peers sent.",
    read: ({ mesh }) => mesh.forgeries,
  },
  {
    name: "tooldb_mesh_conflicts_total",
    help: "Peers' claims on frozen keys that have another owner here.",
    read: ({ mesh }) => mesh.conflicts,
  },
  {
    name: "tooldb_mirrors_down",
    help: "Mirrors that cannot be used. Absent at a classic node.",
    read: ({ nostr }) => nostr?.mirrors.filter(({ state }) => state === "down").length,
  },
  { name: "tooldb_store_keys", help: "Keys held.", read: ({ store }) => store.keys },
  { name: "tooldb_store_records", help: "Records held.", read: ({ store }) => store.records },
  {
    name: "tooldb_store_bytes",
    help: "The size of the records' JSON.",
    read: ({ store }) => store.bytes,
  },
  {
    name: "tooldb_store_file_bytes",
    help: "The size of the store's file.",
    read: ({ store }) => store.fileBytes,
  },
  {
    name: "tooldb_disk_free_bytes",
    help: "The room left on the store's disk.",
    read: ({ store }) => store.diskFreeBytes,
  },
  {
    name: "tooldb_store_writable",
    help: "0 while writes to the disk fail, else 1.",
    read: ({ ok }) => Number(ok),
  },
  {
    name: "tooldb_last_reload_successful",
    help: "0 if the last reload was turned down, else 1.",
    read: ({ reloadError }) => Number(reloadError === null),
  },
  {
    name: "tooldb_troubles",
    help: "What is wrong, though the node serves. The status command says more.",
    label: "kind",
    read: ({ troubles }) =>
      Object.fromEntries(
        TROUBLE_KINDS.map((kind) => [kind, troubles.filter((each) => each.kind === kind).length]),
      ),
  },
  {
    name: "tooldb_certificate_expiry_timestamp_seconds",
    help: "When the certificate in use expires. Absent without built-in TLS.",
    read: ({ certificate }) => (certificate ? certificate.expires / 1000 : undefined),
  },
];
