import type { Command } from "commander";
import type { ConsoleLink } from "../../admin/console/console.js";
import { withNode, type NodeFlags } from "../node/ask.js";
import { duration, print } from "../node/output.js";
import { askConsole } from "./lists.js";

export function linkCommand(program: Command): void {
  withNode(program.command("console"))
    .description("print a one-time link that signs a browser in to the console")
    .action(async (flags: NodeFlags) => {
      const link = await askConsole<ConsoleLink>(flags, "link");
      print(flags, link, ({ url }) => [url]);
      if (flags.json) return;
      const { hostname, port } = new URL(link.url);
      const left = duration(Math.ceil((link.expires - Date.now()) / 60_000) * 60);
      process.stderr.write(
        `The link works once, within ${left}. From another machine, first run there:\n` +
          `  ssh -N -L ${port}:${hostname}:${port} THIS_SERVER\n`,
      );
    });
}
