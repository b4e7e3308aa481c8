import { createReadStream, openSync } from "node:fs";
import type { PrivateKey } from "@libp2p/interface";
import { cannotRead } from "../../config/text-file.js";
import { parseKey } from "../../repo/keys/key-file.js";
import { asCaller } from "../service/sudo.js";
import { knownPassphrase } from "./passphrases.js";

/** Several times the largest RSA key, as PEM in UTF-16. */
const MAX_BYTES = 64 * 1024;

/** Reads a key from a file, or from standard input for `-`. */
export async function readKey(file: string): Promise<PrivateKey> {
  let bytes = Buffer.alloc(0);
  try {
    const fd = file === "-" ? 0 : await asCaller(() => openSync(file, "r"));
    for await (const chunk of file === "-" ? process.stdin : createReadStream(file, { fd })) {
      bytes = Buffer.concat([bytes, chunk as Buffer]);
      if (bytes.length > MAX_BYTES) throw new Error("it is too large for a key");
    }
  } catch (error) {
    throw cannotRead(error, file, "the key file");
  }
  return parseKey(bytes, () => knownPassphrase("TOOLDB_KEY_PASSPHRASE", "Passphrase of the file"));
}
