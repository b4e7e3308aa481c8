import type { IncomingMessage } from "node:http";
import type { Command } from "commander";
import type { Status } from "../../admin/status.js";
import { messageOf, UserError } from "../../util/errors.js";
import { askNode, PATIENCE_MS, withNode, type NodeFlags } from "./ask.js";
import { print } from "./output.js";

export function healthCommand(program: Command): void {
  withNode(
    program.command("health").description("exit with 0 if the node serves and can write, else 1"),
  ).action(health);
}

/** The node itself says where it listens, so this holds whatever its port, address and TLS. */
async function health(flags: NodeFlags): Promise<void> {
  const status = await askNode<Status>(flags, "status");
  if (!status.ok) {
    throw new UserError(`The node cannot write (${status.problem}). Check its disk.`);
  }
  if (status.url.startsWith("wss:") && status.certificate === null) {
    const trouble = status.troubles.find(({ kind }) => kind === "certificate");
    throw new UserError(trouble?.message ?? "The node is still waiting for its first certificate.");
  }
  const url = `${status.url.replace(/^ws/, "http")}/healthz`;
  try {
    const { statusCode } = await ask(url);
    if (statusCode !== 200) throw new Error(`status ${statusCode}`);
  } catch (error) {
    throw new UserError(`The node does not serve ${url} (${messageOf(error)}). See its log.`);
  }
  print(flags, { ok: true, url }, () => ["The node is healthy."]);
}

async function ask(url: string): Promise<IncomingMessage> {
  const { get } = await (url.startsWith("https:") ? import("node:https") : import("node:http"));
  // The certificate names the public host and not this machine, and nothing secret is sent.
  const options = { rejectUnauthorized: false, agent: false };
  return new Promise((resolve, reject) => {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    get(url, { ...options, signal }, (response) => resolve(response.resume())).on("error", reject);
  });
}
