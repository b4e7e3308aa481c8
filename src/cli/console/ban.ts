import type { Command } from "commander";
import type { Ban } from "../../network/bans.js";
import { withNode, type NodeFlags } from "../node/ask.js";
import { print } from "../node/output.js";
import { askConsole, moment, table } from "./lists.js";

export function banCommands(program: Command): void {
  const change = (name: string, description: string, describe: (ban: Ban) => string): void => {
    withNode(program.command(name))
      .description(description)
      .argument("<address>", "an IP address, a range such as 10.0.0.0/8, or an author")
      // One author in 64 starts with a dash.
      .allowUnknownOption()
      .action(async (target: string, flags: NodeFlags) => {
        print(flags, await askConsole<Ban>(flags, name, { target }), (ban) => [describe(ban)]);
      });
  };
  change(
    "ban",
    "keep an IP address from connecting, or an author from writing",
    ({ kind, target }) =>
      kind === "address"
        ? `Banned ${target}, and closed its connections.`
        : `Banned the author ${target}. Their records stay until "tooldb-node remove --author".`,
  );
  change("unban", "lift a ban", ({ target }) => `Lifted the ban on ${target}.`);

  withNode(program.command("bans"))
    .description("list the banned addresses and authors")
    .action(async (flags: NodeFlags) => {
      print(flags, await askConsole<{ bans: Ban[] }>(flags, "bans"), ({ bans }) =>
        table(
          ["SINCE", "KIND", "BANNED"],
          bans.map(({ since, kind, target }) => [moment(since), kind, target]),
          "Nobody is banned.",
        ),
      );
    });
}
