import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { link, readFile, rm } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { generateKeyPair } from "../../client/account.js";
import type { Client } from "../../client/client.js";
import { homeFolder } from "../../config/surroundings.js";
import { makeFolder, syncPath, writeDurably } from "../../repo/files.js";
import { codeOf, messageOf, UserError } from "../../util/errors.js";
import type { Maybe } from "../../util/maybe.js";

export async function signInAsUser(db: Client): Promise<void> {
  const make = async (): Promise<string> => (await generateKeyPair()).priv;
  await useUserKey("user.key", { make, use: (text) => db.keysSignIn(text) });
}

/** Uses a key in the user's config folder, which is made on first use. */
export async function useUserKey<T>(
  name: string,
  { make, use }: { make: () => Maybe<string>; use: (text: string) => Maybe<T> },
): Promise<T> {
  const folder = process.env.XDG_CONFIG_HOME || join(homeFolder("XDG_CONFIG_HOME"), ".config");
  const path = resolve(folder, "tooldb-node", name);
  try {
    if (!existsSync(path)) await createKey(path, await make());
    return await use((await readFile(path, "utf8")).trim());
  } catch (error) {
    throw new UserError(
      `Cannot use your key ${path} (${messageOf(error)}). Mend it, or set XDG_CONFIG_HOME to another folder.`,
    );
  }
}

/** Of two commands that start at once, one makes the key and both use it. */
async function createKey(path: string, key: string): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  await makeFolder(dirname(path));
  await writeDurably(draft, `${key}\n`);
  try {
    await link(draft, path);
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  } finally {
    await rm(draft);
  }
  await syncPath(dirname(path));
}
