import type { Client } from "../../client/client.js";
import { ToolDb, ToolDbError } from "../../client/index.js";
import { withoutServiceLinks } from "../../config/surroundings.js";
import { messageOf, UserError } from "../../util/errors.js";
import { warn } from "../repo/terminal.js";
import type { DataClient, DataFlags } from "./data-client.js";
import { findNostrNode } from "./nostr-node.js";
import { signInAsUser } from "./user-key.js";

/** Every record is printed, and a command waits longer than a node lets a function run. */
const OPTIONS = { triggerDebouce: 0, requestMs: 30_000, offlineMs: 30_000 };

/** Runs a job on a client. It fails when the node is lost, unless the job takes `onDisconnect`. */
export async function withClient(
  flags: DataFlags & { signs?: boolean },
  job: (db: DataClient) => Promise<void>,
): Promise<void> {
  const { TOOLDB_URL, TOOLDB_PORT } = withoutServiceLinks(process.env);
  const url = flags.url ?? (TOOLDB_URL || `ws://localhost:${TOOLDB_PORT || 8080}`);
  const node = await findNostrNode(url);
  if (node) return (await import("./nostr-client.js")).withNostrClient(node, flags, job);
  const { db, stop } = await open(url).catch((error: unknown) => {
    throw new UserError(
      `Cannot use ${JSON.stringify(url)} as a node's address (${messageOf(error)}). Give --url a URL or a multiaddr.`,
    );
  });
  const lost = new Promise<never>((_resolve, reject) => {
    db.onDisconnect = (cause) =>
      reject(new UserError(`No answer from ${cause}. Start a node there, or check --url.`));
  });
  db.onError = (error) => warn(`warning: ${messageOf(error)}`);
  const run = async (): Promise<void> => {
    if (flags.signs || flags.private) await signInAsUser(db);
    await job(db);
  };
  try {
    await Promise.race([run(), lost]);
  } catch (error) {
    throw error instanceof ToolDbError ? new UserError(`${error.message}.`) : error;
  } finally {
    await db.close();
    await stop?.();
  }
}

async function open(url: string): Promise<{ db: Client; stop?: () => unknown }> {
  if (!url.startsWith("/")) return { db: new ToolDb({ ...OPTIONS, peers: [url] }) };
  const { libp2pClient } = await import("./libp2p.js");
  return libp2pClient(url, OPTIONS);
}
