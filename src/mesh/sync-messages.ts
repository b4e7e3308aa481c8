// The messages of the sync protocol. docs/mesh-protocol.md is the prose version.
import { z } from "zod";
import { ITEMS_PER_FETCH } from "./catch-up.js";
import { ASKS_PER_REQUEST, ITEM_DIGITS, LONG_LIST } from "./reconcile.js";

export const MAX_ADDRESSES = 16;
export const REQUEST_BYTES = 64 * 1024;
/** A reply takes no further record once it is this long. */
export const FETCH_BYTES = 512 * 1024;

const digits = z
  .string()
  .max(ITEM_DIGITS)
  .regex(/^[0-9a-f]*$/);
const fingerprint = digits.length(32);
const count = z.number().int().nonnegative();

const print = z.object({ fingerprint, count: count.optional() });

const hello = z.object({
  type: z.literal("hello"),
  addresses: z.array(z.string().max(512)).max(MAX_ADDRESSES),
  /** The key prefixes that the sender holds. So far every node holds `""`, which is everything. */
  holds: z.array(z.string()),
  /** Absent for the classic one. */
  dialect: z.string().max(32).optional(),
  /** Larger records are not to be sent to it. */
  recordBytes: count,
  /** Its entry for `pong.servers`. */
  server: z.unknown().optional(),
  /** Shows that it has the cluster's secret. */
  proof: z.string().optional(),
  /** Its clock, in milliseconds since 1970. */
  time: count.optional(),
});

export const syncRequest = z.discriminatedUnion("type", [
  hello,
  /** The sender has new records. This one has no reply. */
  z.object({ type: z.literal("changed") }),
  z.object({ type: z.literal("root") }),
  z.object({
    type: z.literal("describe"),
    asks: z.array(z.tuple([digits, count])).max(ASKS_PER_REQUEST),
  }),
  z.object({
    type: z.literal("fetch"),
    items: z.array(digits.length(ITEM_DIGITS)).min(1).max(ITEMS_PER_FETCH),
  }),
]);

/** The reply to each request. They come in the order of the requests. */
export const syncReplies = {
  hello: z.union([hello, z.object({ type: z.literal("full") })]),
  root: print.extend({
    era: count,
    behind: z.boolean().optional(),
    facts: z.array(print).length(3).optional(),
  }),
  describe: z.array(
    z.union([
      z.object({ items: z.array(digits).max(LONG_LIST) }),
      z.object({ shared: digits, parts: z.record(digits.length(1), fingerprint) }),
    ]),
  ),
  fetch: z.array(z.unknown()).min(1).max(ITEMS_PER_FETCH),
};

export type Hello = z.output<typeof hello>;
export type SyncRequest = z.output<typeof syncRequest>;
export type SyncReply<Type extends keyof typeof syncReplies> = z.output<(typeof syncReplies)[Type]>;
