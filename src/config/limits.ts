// Every limit and its default. docs/limits.md says what happens past each.

const KiB = 1024;
const MiB = 1024 * KiB;

export const DEFAULT_LIMITS = {
  recordBytes: MiB,
  broadcastBytes: 64 * KiB,
  keyBytes: KiB,
  nesting: 64,
  crdtBytes: 4 * MiB,
  crdtRecords: 100_000,
  /** 0 means no quota. */
  authorBytes: 0,
  /** 0 means no cap. */
  storeBytes: 0,
  /** 0 means that the replay guard forgets nothing. */
  guardDays: 0,

  connections: 10_000,
  connectionsPerAddress: 500,
  streams: 32,
  handshakeMs: 10_000,
  pingIntervalMs: 25_000,
  subscriptions: 1000,
  messagesPerSecond: 20_000,
  broadcastsPerSecond: 100,
  putsInFlight: 256,
  callsInFlight: 64,
  inFlightBytes: 4 * MiB,
  totalPutsInFlight: 768,
  totalInFlightBytes: 32 * MiB,
  totalUnreadBytes: 512 * MiB,
  unsentBytes: 8 * MiB,
  totalUnsentBytes: 512 * MiB,

  stockFactor: 50,
  totalSubscriptions: 500_000,
  oversizedBytes: 16 * MiB,
  questionsPerSecond: 50,
  totalAskedBytes: 64 * MiB,

  queryKeys: 10_000,
  replyBytes: 2 * MiB,
  rpcBatch: 100,
  requestMs: 30_000,
  verifierMs: 5000,
  functionMs: 10_000,
  rateWaitMs: 5000,

  filters: 256,
  filterBytes: 16 * MiB,
  runningRequests: 1024,

  offersPerMinute: 120,
  webrtcHandshakes: 512,
  webrtcUnreadBytes: 16 * MiB,

  databaseMs: 20_000,
  databaseLogMs: 10 * 60_000,

  meshPeers: 50,
  syncSilenceMs: 30_000,
  reservations: 1024,
  // js-libp2p renews one that has under ten minutes left, and can lose it if that is at its start.
  reservationMs: 60 * 60_000,
  circuitMs: 30 * 60_000,
  circuitBytes: 64 * MiB,

  consoleLinkMs: 10 * 60_000,
  consoleSessionMs: 720 * 60_000,
  recentWrites: 10_000,
  bans: 1000,
};

export type Limits = typeof DEFAULT_LIMITS;

/** Where the Nostr dialect starts higher: its clients subscribe key by key, and never merge. */
export const NOSTR_LIMITS = { subscriptions: 20_000, crdtBytes: 32 * MiB };

/** A message this small gets in however busy the node is, so that large ones cannot starve it. */
export const SMALL_BYTES = 16 * KiB;

/** Pings are counted, not timed, so that a suspended process does not blame its peers. */
export const MISSED_PINGS = 2;

/** The largest message on any door: a record, and room for the envelope around it. */
export function messageBytes(limits: Pick<Limits, "recordBytes">): number {
  return limits.recordBytes + 64 * KiB;
}
