import type { Command } from "commander";
import type { FullRefusal } from "../../admin/activity.js";
import type { ClientList, LimitRow } from "../../admin/console/load.js";
import { sizeOf } from "../format.js";
import { withNode, type NodeFlags } from "../node/ask.js";
import { duration, print } from "../node/output.js";
import { askConsole, moment, table, whole, withRows, type ListFlags } from "./lists.js";

export function clientsCommand(program: Command): void {
  withRows(program.command("clients"), 50)
    .description("list the connected clients, the busiest first")
    .action(async (flags: ListFlags) => {
      const list = await askConsole<ClientList>(flags, "clients", { limit: flags.limit });
      print(flags, list, ({ clients, total }) => {
        const rows = clients.map((client) => [
          client.address,
          client.transport,
          duration((Date.now() - client.since) / 1000),
          whole(client.messages),
          whole(client.subscriptions),
          sizeOf(client.unsentBytes),
        ]);
        const headings = ["ADDRESS", "TRANSPORT", "FOR", "MESSAGES", "SUBSCRIPTIONS", "UNSENT"];
        const rest = total > rows.length ? [`and ${whole(total - rows.length)} more`] : [];
        return [...table(headings, rows, "No client is connected."), ...rest];
      });
    });
}

export function refusalsCommand(program: Command): void {
  withRows(program.command("refusals"), 50)
    .description("list the latest refused puts, with their author, address and reason")
    .action(async (flags: ListFlags) => {
      const list = await askConsole<{ refusals: FullRefusal[] }>(flags, "refusals", {
        limit: flags.limit,
      });
      print(flags, list, ({ refusals }) =>
        table(
          ["TIME", "RESULT", "FROM", "KEY", "REASON", "CLAIMED AUTHOR"],
          refusals.map((one) => [
            moment(one.time),
            one.result,
            one.from,
            one.key,
            one.reason,
            one.author,
          ]),
          "No put has been refused since the node started.",
        ),
      );
    });
}

export function limitsCommand(program: Command): void {
  withNode(program.command("limits"))
    .description("show each limit, and how much of it is in use")
    .action(async (flags: NodeFlags) => {
      const list = await askConsole<{ limits: LimitRow[] }>(flags, "limits");
      print(flags, list, ({ limits }) =>
        table(["NAME", "LIMIT", "USED", ""], limits.map(limitRow), ""),
      );
    });
}

function limitRow({ name, limit, used }: LimitRow): string[] {
  const format = (amount: number): string =>
    name.endsWith("Bytes") ? sizeOf(amount) : whole(amount) + (name.endsWith("Ms") ? " ms" : "");
  const share = used !== null && limit > 0 ? `${Math.floor((100 * used) / limit)}%` : "";
  return [name, limit === 0 ? "none" : format(limit), used === null ? "" : format(used), share];
}
