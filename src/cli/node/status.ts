import type { Command } from "commander";
import type { Status } from "../../admin/status.js";
import { counted } from "../../repo/counted.js";
import { columns, sizeOf } from "../format.js";
import { askNode, withNode, type NodeFlags } from "./ask.js";
import { nostrRows } from "./nostr-status.js";
import { describeCertificate, duration, print } from "./output.js";

export function statusCommand(program: Command): void {
  withNode(program.command("status").description("show what the node is doing")).action(
    async (flags: NodeFlags) => print(flags, await askNode<Status>(flags, "status"), describe),
  );
}

function describe(status: Status): string[] {
  const { connections, store, certificate } = status;
  const puts = Object.entries(status.puts)
    .filter(([, n]) => n > 0)
    .sort(([, a], [, b]) => b - a)
    .map(([result, n]) => counted(n, result, result));
  const clients = [
    counted(connections.websocket + connections.libp2p + connections.webrtc, "connection"),
    counted(status.subscriptions, "subscription"),
    counted(status.deliveries, "delivery", "deliveries"),
  ];
  const rows = [
    ["URL", status.url],
    ...(status.publicUrl ? [["Public URL", status.publicUrl]] : []),
    ["Topic", status.topic],
    ["Peer id", status.peerId],
    ...status.addresses.map((address, index) => [index === 0 ? "Multiaddrs" : "", address]),
    ["Repo", status.repo],
    ...(status.adminUrl ? [["Status page", status.adminUrl]] : []),
    ...(certificate ? [["Certificate", describeCertificate(certificate)]] : []),
    ...(status.webrtcPort ? [["WebRTC", `UDP port ${status.webrtcPort}`]] : []),
    ...status.trackers.map(({ url, state, peers, problem }, index) => [
      index === 0 ? "Trackers" : "",
      `${url}: ${state}, ${problem ?? counted(peers, "peer")}`,
    ]),
    ...(status.nostr ? nostrRows(status.nostr) : []),
    ["Clients", clients.join(", ")],
    ["Peers", describePeers(status)],
    ["Puts", puts.join(", ") || "none yet"],
    [
      "Store",
      `${counted(store.keys, "key")}, ${sizeOf(store.fileBytes)} ${store.diskFreeBytes === undefined ? "in PostgreSQL" : `on disk, ${sizeOf(store.diskFreeBytes)} free`}`,
    ],
    ["Memory", sizeOf(status.memoryBytes)],
  ];
  return [
    `tooldb-node ${status.version} has been running for ${duration(status.uptimeSeconds)}.`,
    ...warnings(status),
    "",
    ...columns(rows).map((line) => `  ${line}`),
  ];
}

function describePeers({ peers, mesh }: Status): string {
  const synced = peers.filter((peer) => peer.synced).length;
  const linked = peers.length === 0 ? "none" : `${peers.length} linked, ${synced} in sync`;
  if (mesh.storedRecords === 0) return linked;
  return `${linked}; ${counted(mesh.storedRecords, "record")} came from peers`;
}

function warnings({ problem, reloadError, needsRestart, troubles }: Status): string[] {
  return [
    problem && `It cannot write, and refuses puts: ${problem}`,
    ...troubles.map(({ message }) => message),
    reloadError && `The last reload was turned down: ${reloadError}`,
    needsRestart.length > 0 && `Changed, and waiting for a restart: ${needsRestart.join(", ")}.`,
  ].filter((warning) => typeof warning === "string");
}
