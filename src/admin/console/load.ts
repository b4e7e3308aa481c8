// Who is connected, and where each limit stands.
import type { Limits } from "../../config/limits.js";
import type { Admission } from "../../network/admission.js";
import type { ClientLoad } from "../../network/connection.js";
import type { Connections } from "../../network/connections.js";
import type { Bans } from "../../network/bans.js";
import type { Activity } from "../activity.js";
import type { Status } from "../status.js";
import { roomUsed, type Source } from "./held.js";

export interface LoadComponents {
  relay: Source;
  activity: Pick<Activity, "writes">;
  bans: Pick<Bans, "list">;
  admission: Pick<Admission, "size" | "busiest">;
  connections: Pick<Connections, "clients" | "unread" | "outboxes" | "protocol">;
  status(): Status | Promise<Status>;
}

export interface ClientList {
  /** Those that have sent most come first. */
  clients: ClientLoad[];
  total: number;
}

export interface LimitRow {
  name: string;
  limit: number;
  /** Of a limit on each connection or address, the most that one uses. Null if nothing builds up. */
  used: number | null;
}

/** The quota is shown for this many of the authors who wrote last. */
const WRITERS = 500;

export function listClients(all: ClientLoad[], limit: number): ClientList {
  const clients = all.toSorted((a, b) => b.messages - a.messages).slice(0, limit);
  return { clients, total: all.length };
}

export async function listLimits(components: LoadComponents, limits: Limits): Promise<LimitRow[]> {
  const { relay, activity, bans, admission, connections } = components;
  const { subscriptions, peers } = await components.status();
  const writers = new Set(
    activity.writes.toSorted((a, b) => b.time - a.time).map(({ author }) => author),
  );
  const room = await roomUsed(relay, [...writers].slice(0, WRITERS));
  const clients = connections.clients();
  const most = (field: "subscriptions" | "unsentBytes"): number =>
    clients.reduce((highest, client) => Math.max(highest, client[field]), 0);
  const used: Partial<Limits> = {
    ...room,
    connections: admission.size,
    connectionsPerAddress: admission.busiest,
    subscriptions: most("subscriptions"),
    unsentBytes: most("unsentBytes"),
    totalSubscriptions: subscriptions,
    totalPutsInFlight: connections.protocol.inFlight.puts,
    totalInFlightBytes: connections.protocol.inFlight.bytes,
    totalUnreadBytes: connections.unread.bytes,
    totalUnsentBytes: connections.outboxes.bytes,
    meshPeers: peers.length,
    bans: bans.list.length,
  };
  const rows = Object.entries(limits).map(([name, limit]) => ({
    name,
    limit,
    used: used[name as keyof Limits] ?? null,
  }));
  return rows.sort((a, b) => Number(a.used === null) - Number(b.used === null));
}
