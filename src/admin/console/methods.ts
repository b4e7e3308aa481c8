// Every list and action of the console, once: the page and the commands call the same methods.
import type { Logger } from "pino";
import { z } from "zod";
import type { Limits } from "../../config/limits.js";
import { MAX_KEY_BYTES } from "../../record/check.js";
import type { Bans } from "../../network/bans.js";
import { isAuthor } from "../../record/sound.js";
import { UserError } from "../../util/errors.js";
import type { Activity } from "../activity.js";
import type { DataMethods } from "../data-methods.js";
import { listClients, listLimits, type LoadComponents } from "./load.js";
import { findRecords } from "./records.js";
import { topWrites, type ByteCounts } from "./top.js";

/** Who asked, for the log. */
export interface Actor {
  by: "console" | "command";
  /** The browser's IP address. */
  from?: string;
}

type Method = (params: unknown, actor: Actor) => unknown;

export type ConsoleMethods = Record<string, Method> & { remove: Method };

export type MethodComponents = LoadComponents & {
  activity: Pick<Activity, "refusalsInFull">;
  bans: Bans;
  data: Pick<DataMethods, "remove">;
};

const key = z.string().refine((text) => Buffer.byteLength(text) <= MAX_KEY_BYTES, {
  error: "it is longer than any key",
});
const author = z.string().refine(isAuthor, {
  error: `it is not an author. Copy the field "a" of one of the records`,
});
const limit = z.int().min(1).max(10_000).default(50);
const prefix = key.default("");
const flag = z
  .boolean()
  .optional()
  .transform((set) => set || undefined);
const target = z.discriminatedUnion("scope", [
  z.object({ scope: z.literal("author"), name: author }),
  // An empty prefix would take everything.
  z.object({ scope: z.enum(["key", "prefix"]), name: key.min(1, "it is empty") }),
]);

export function consoleMethods(
  components: MethodComponents,
  { audit, counts }: { audit: Logger; counts: ByteCounts },
  limits: Limits,
): ConsoleMethods {
  const { relay, activity, connections, bans, data } = components;
  return {
    records: method(
      z.object({ prefix, author: author.optional(), after: key.optional(), limit }),
      (query) => findRecords(relay, query),
    ),
    "top-bytes": method(z.object({ prefix, limit, resume: flag }), (query) =>
      counts.read(query.prefix, query.limit, query.resume === true),
    ),
    "top-writes": method(z.object({ prefix, limit }), (query) =>
      topWrites(activity.writes, query.prefix, query.limit),
    ),
    clients: method(z.object({ limit }), (query) =>
      listClients(connections.clients(), query.limit),
    ),
    refusals: method(z.object({ limit }), (query) => ({
      refusals: activity.refusalsInFull.slice(0, query.limit),
    })),
    limits: async () => ({ limits: await listLimits(components, limits) }),
    bans: () => ({ bans: bans.list }),

    ban: method(z.object({ target: z.string() }), async (params, actor) => {
      const ban = await bans.add(params.target, Date.now());
      audit.info({ ...actor, kind: ban.kind, target: ban.target }, "console: banned");
      return ban;
    }),
    unban: method(z.object({ target: z.string() }), async (params, actor) => {
      const ban = await bans.delete(params.target);
      audit.info({ ...actor, kind: ban.kind, target: ban.target }, "console: lifted a ban");
      return ban;
    }),
    remove: method(
      target.and(z.object({ cluster: flag, release: flag, dryRun: flag })),
      async (params, actor) => {
        // Before, so that a removal that stops halfway is in the log too.
        if (!params.dryRun) audit.info({ ...actor, target: params }, "console: taking down");
        return data.remove(params);
      },
    ),
  };
}

function method<Params>(
  schema: z.ZodType<Params>,
  run: (params: Params, actor: Actor) => unknown,
): Method {
  return (params, actor) => {
    const parsed = schema.safeParse(params);
    if (parsed.success) return run(parsed.data, actor);
    const [issue] = parsed.error.issues;
    throw new UserError(`Check the ${issue?.path.join(".") || "request"}: ${issue?.message}.`);
  };
}
