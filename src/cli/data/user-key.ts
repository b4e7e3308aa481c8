import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { link, readFile, rm } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { generateKeyPair } from "../../client/account.js";
import type { Client } from "../../client/client.js";
import { homeFolder } from "../../config/surroundings.js";
import { makeFolder, syncPath, writeDurably } from "../../repo/files.js";
import { codeOf, messageOf, UserError } from "../../util/errors.js";

/** Signs in with the key in the user's config folder, which is made on first use. */
export async function signInAsUser(db: Client): Promise<void> {
  const folder = process.env.XDG_CONFIG_HOME || join(homeFolder("XDG_CONFIG_HOME"), ".config");
  const path = resolve(folder, "tooldb-node", "user.key");
  try {
    if (!existsSync(path)) await createKey(path);
    await db.keysSignIn((await readFile(path, "utf8")).trim());
  } catch (error) {
    throw new UserError(
      `Cannot use your key ${path} (${messageOf(error)}). Mend it, or set XDG_CONFIG_HOME to another folder.`,
    );
  }
}

/** Of two commands that start at once, one makes the key and both use it. */
async function createKey(path: string): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  await makeFolder(dirname(path));
  await writeDurably(draft, `${(await generateKeyPair()).priv}\n`);
  try {
    await link(draft, path);
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  } finally {
    await rm(draft);
  }
  await syncPath(dirname(path));
}
