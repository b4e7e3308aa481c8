import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import type { Removed, Target } from "../../relay/retention.js";
import { counted } from "../../repo/counted.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { locate, type Located } from "./locate.js";
import { say } from "./terminal.js";

type RemoveFlags = Flags & {
  prefix?: string;
  author?: string;
  dryRun?: boolean;
  cluster?: true;
  release?: true;
  json?: boolean;
};

type Result = Removed & { inCluster?: boolean };

export function removeCommand(program: Command): void {
  withRepo(program.command("remove"))
    .description("take records down, and keep them from coming back")
    .argument("[key]", "remove the records of this key")
    .option("--prefix <prefix>", "remove the records of every key that starts with this")
    .option("--author <address>", "remove the records of this author")
    .option("--cluster", "on every member of the cluster, present or future")
    .option("--release", "also free the frozen keys, such as user names, among them")
    .option("--json", "print the result as JSON")
    .option("--dry-run", "list the keys that would lose records, and change nothing")
    .action(run);
}

async function run(key: string | undefined, flags: RemoveFlags): Promise<void> {
  const { cluster, release, dryRun } = flags;
  const target = { ...(await targetOf(key, flags)), cluster, release };
  const result = await (dryRun ? rehearse : carryOut)(await locate(flags), target, flags);
  if (flags.json) return say(JSON.stringify(result));
  const { records, keys, released, inCluster } = result;
  const verb = dryRun ? "Would remove" : "Removed";
  say(`${verb} ${counted(records, "record")} of ${counted(keys, "key")}.`);
  if (release) say(`${dryRun ? "Would free" : "Freed"} ${counted(released, "frozen key")}.`);
  if (dryRun) return;
  if (cluster) say("Each member of the cluster does the same once it has met this node.");
  else if (inCluster) say("That holds for this node only. Add --cluster to act on every member.");
}

async function targetOf(key: string | undefined, { prefix, author }: RemoveFlags): Promise<Target> {
  const { isAuthor, isStorableKey } = await import("../../record/sound.js");
  const [given, another] = Object.entries({ key, prefix, author }).filter(
    ([, name]) => name !== undefined,
  );
  if (!given || another) throw new UserError("Give one of a key, --prefix and --author.");
  const [scope, name] = given as [Target["scope"], string];
  if (scope === "author" && !isAuthor(author)) {
    throw new UserError(`${name} is not an address. Copy the field "a" of one of the records.`);
  }
  // An empty prefix, such as an unset shell variable, would take everything.
  if (isStorableKey(name)) return { scope, name };
  throw new UserError(`The ${scope} is ${name ? "longer than any key" : "empty"}. Check it.`);
}

async function rehearse(
  { config, paths }: Located,
  target: Target,
  { json }: RemoveFlags,
): Promise<Result> {
  const { readRepo } = await import("../../repo/repo.js");
  const { remove } = await import("../../relay/retention.js");
  const store = config.store
    ? await (await import("./database.js")).joinDatabase(config)
    : readRepo(paths.root);
  try {
    return await remove(store, target, Date.now(), { dryRun: true, onKey: json ? undefined : say });
  } finally {
    await store.close();
  }
}

async function carryOut({ config, paths }: Located, target: Target): Promise<Result> {
  const { withWriter } = await import("./writer.js");
  // No plugin has a say in a removal, and a broken one must not stand in its way.
  const located = { paths, config: { ...config, plugins: [] } };
  return withWriter(located, { create: false }, (writer) => writer.remove(target));
}
