// What the data commands do. `say` escapes control characters as JSON does, so JSON stays JSON.
import { restOf, type ListOptions } from "../../record/range.js";
import { encodeValue } from "../../protocol/calls.js";
import { UserError } from "../../util/errors.js";
import { say, warn } from "../repo/terminal.js";
import { withClient } from "./connect.js";
import type { DataFlags } from "./data-client.js";
import { readValue } from "./value.js";

/** `list` holds no more records than this at once. */
const LIST_STEP = 1000;

export async function put(key: string, argument: string, flags: DataFlags): Promise<void> {
  const value = await readValue(argument);
  await withClient({ ...flags, signs: true }, async (db) => {
    say((await db.putData(key, value, flags.private)).data.k);
  });
}

export function get(key: string, flags: DataFlags): Promise<void> {
  return withClient(flags, async (db) => {
    const record = await db.getRecord(key, flags.private);
    if (record) return say(JSON.stringify(flags.record ? record : (record.v ?? null)));
    warn(`There is no record at ${JSON.stringify(key)}.`);
    process.exitCode = 1;
  });
}

export function keys(prefix: string, flags: DataFlags): Promise<void> {
  return withClient(flags, async (db) => {
    for (const key of await db.queryKeys(prefix, flags.private)) say(key);
  });
}

export function list(prefix: string, flags: DataFlags & ListOptions): Promise<void> {
  return withClient(flags, async (db) => {
    let range = { ...flags, prefix, userNamespaced: flags.private };
    for (let left = flags.limit ?? Infinity; left > 0; left -= LIST_STEP) {
      const records = await db.list(prefix, { ...range, limit: Math.min(left, LIST_STEP) });
      // A list that the node's end cut short must not pass for a whole one.
      if (!db.isConnected) throw new UserError("Lost the node. Start it, or check --url.");
      for (const record of records) say(JSON.stringify(record));
      const last = records[LIST_STEP - 1];
      if (last === undefined) return;
      range = restOf(range, last.k);
    }
  });
}

/** Runs until it is interrupted, or until whoever reads its output has left. */
export function watch(prefix: string, flags: DataFlags): Promise<void> {
  return withClient(flags, async (db) => {
    const unread = new Promise((resolve) => process.stdout.on("error", resolve));
    db.addKeyListener("", (record) => say(JSON.stringify(record)));
    await db.subscribeData(prefix, flags.private, { existing: flags.existing === true });
    db.onDisconnect = (cause) => warn(`Lost the node (${cause}). Trying again.`);
    db.onConnect = () => warn("Connected again.");
    warn(`Watching ${JSON.stringify(prefix)}.`);
    await unread;
  });
}

export async function call(
  name: string,
  argument: string | undefined,
  flags: DataFlags,
): Promise<void> {
  const args = argument === undefined ? undefined : await readValue(argument);
  await withClient(flags, async (db) => {
    const { code, return: result } = await db.doFunction(name, args);
    if (code === "OK") return say(encodeValue(result) ?? "null");
    const quoted = JSON.stringify(name);
    if (code === "NOT_FOUND")
      throw new UserError(`No plugin of the node has a function ${quoted}.`);
    throw new UserError(`The function ${quoted} failed: ${String(result)}`);
  });
}
