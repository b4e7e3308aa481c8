import type { MergedDocuments } from "./authenticate.js";
import { LINK_DEFAULTS, type LinkOptions } from "./link.js";
import { OUTBOX_DEFAULTS, type OutboxLimits } from "./outbox.js";
import type { ClientStorage } from "./storage.js";

export interface Settings extends LinkOptions, OutboxLimits {
  /** Connect only to nodes of this topic. Without it, any will do. */
  topic: string | undefined;
  /** How long a key listener waits for a newer record of the same key. Stock spells it so. */
  triggerDebouce: number;
  /** Where data outlives the client: by default IndexedDB, if there is one. `false` is nowhere. */
  storage: ClientStorage | false | undefined;
  /** The most that stored records may take. Waiting writes do not count, and never make room. */
  storageBytes: number;
  /** Whether the storage keeps the account for the next start, unless a sign-in says otherwise. */
  remember: boolean;
  /** How long a read waits for a connection before it answers from what the client holds. */
  offlineMs: number;
  /** Names the database in IndexedDB. Clients of one origin that use unrelated nodes need their own. */
  storageName: string;
  /** How long a read or a function call waits, unless it is given a time of its own. */
  requestMs: number;
  /** How long a custom verifier has to answer. */
  verifierMs: number;
  /** The most leading zeros that the client works for when a node asks. */
  maxPow: number;
  /** Where to believe CRDT documents that a stock server merged, which no signature covers. */
  mergedDocuments: MergedDocuments;
}

const DEFAULTS: Settings = {
  ...LINK_DEFAULTS,
  ...OUTBOX_DEFAULTS,
  topic: undefined,
  triggerDebouce: 100,
  storage: undefined,
  storageBytes: 32 * 1024 * 1024,
  remember: false,
  offlineMs: 2000,
  storageName: "tooldb",
  requestMs: 10_000,
  verifierMs: 5000,
  maxPow: 6,
  mergedDocuments: "public",
};

const MAX_SETTING = 2 ** 31 - 1;

/** Options that are not ours, such as stock's adapters, are left alone. */
export function withDefaults(options: Partial<Settings>): Settings {
  const entries = Object.entries(DEFAULTS).map(([name, initial]: [string, unknown]) => {
    const value = options[name as keyof Settings] ?? initial;
    const inRange = typeof value === "number" && value >= 0 && value <= MAX_SETTING;
    if (typeof initial === "number" && !inRange) {
      throw new TypeError(`the option ${name} must be a number from 0 to ${MAX_SETTING}`);
    }
    return [name, value];
  });
  const settings = Object.fromEntries(entries) as Settings;
  if (!["none", "public", "all"].includes(settings.mergedDocuments)) {
    throw new TypeError('the option mergedDocuments must be "none", "public" or "all"');
  }
  const { storage } = settings;
  if (storage && !(typeof storage.load === "function" && typeof storage.save === "function")) {
    throw new TypeError("the option storage must be false, or have the methods load and save");
  }
  return settings;
}
