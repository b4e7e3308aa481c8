import { Option, type Command } from "commander";
import type { Flags } from "../../config/load.js";
import { withRepo } from "../options.js";
import { locate } from "./locate.js";
import { say, sayJson, sayTable } from "./terminal.js";

type Format = "base58" | "cid" | "hex" | "json";

export function idCommand(program: Command): void {
  withRepo(program.command("id"))
    .description("show the peer id, the account's address and the multiaddrs")
    .addOption(
      new Option("--format <format>", "print the peer id alone, or everything as JSON").choices([
        "base58",
        "cid",
        "hex",
        "json",
      ]),
    )
    .addOption(new Option("--json", "the same as --format json").implies({ format: "json" }))
    .action(run);
}

async function run(flags: Flags & { format?: Format }): Promise<void> {
  const { identify } = await import("./identify.js");
  const id = await identify(await locate(flags));
  const { format } = flags;
  if (format === "json") return sayJson(id);
  if (format !== undefined) return say(format === "base58" ? id.peerId : id[format]);
  sayTable([
    ["Peer id", id.peerId],
    ["Account", id.account],
    ...id.addresses.map((address, at) => [at === 0 ? "Multiaddrs" : "", address]),
  ]);
}
