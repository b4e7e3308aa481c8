import type { Command } from "commander";
import type { Flags } from "../../config/load.js";
import type { Removed, Target } from "../../relay/retention.js";
import { counted } from "../../repo/counted.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { locate, type Located } from "./locate.js";
import { say } from "./terminal.js";

type RemoveFlags = Flags & { prefix?: string; author?: string; dryRun?: boolean };

export function removeCommand(program: Command): void {
  withRepo(program.command("remove"))
    .description("take records down, and keep them from coming back")
    .argument("[key]", "remove the records of this key")
    .option("--prefix <prefix>", "remove the records of every key that starts with this")
    .option("--author <address>", "remove the records of this author")
    .option("--dry-run", "list the keys that would lose records, and change nothing")
    .action(run);
}

async function run(key: string | undefined, flags: RemoveFlags): Promise<void> {
  const target = await targetOf(key, flags);
  const located = await locate(flags);
  const { records, keys } = await (flags.dryRun ? rehearse : carryOut)(located, target);
  const verb = flags.dryRun ? "Would remove" : "Removed";
  say(`${verb} ${counted(records, "record")} of ${counted(keys, "key")}.`);
}

async function targetOf(key: string | undefined, { prefix, author }: RemoveFlags): Promise<Target> {
  const { isAuthor, isStorableKey } = await import("../../repo/data/rows.js");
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

async function rehearse({ paths }: Located, target: Target): Promise<Removed> {
  const { readRepo } = await import("../../repo/repo.js");
  const { remove } = await import("../../relay/retention.js");
  const store = readRepo(paths.root);
  try {
    return await remove(store, target, Date.now(), { dryRun: true, onKey: say });
  } finally {
    await store.close();
  }
}

async function carryOut({ config, paths }: Located, target: Target): Promise<Removed> {
  const { withWriter } = await import("./writer.js");
  // No plugin has a say in a removal, and a broken one must not stand in its way.
  const located = { paths, config: { ...config, plugins: [] } };
  return withWriter(located, { create: false }, (writer) => writer.remove(target));
}
