// "tooldb-node/encryption": values that only chosen accounts can read, as JWE (RFC 7516).
import type { GeneralJWE } from "jose";
import { flattenedDecrypt } from "jose/jwe/flattened/decrypt";
import { GeneralEncrypt } from "jose/jwe/general/encrypt";
import type { Client } from "../client/client.js";
import { ToolDbError } from "../client/errors.js";
import { messageOf } from "../util/errors.js";
import { isObject } from "../util/json.js";
import { valueJson } from "../util/value-json.js";
import { ownKeys, publicKeyOf } from "./keys.js";

/** A JWE in the general JSON form. Each recipient's `header.kid` is an address. */
export interface Sealed {
  protected: string;
  iv: string;
  ciphertext: string;
  tag: string;
  recipients: { header: { kid: string }; encrypted_key: string }[];
}

type Holder = Pick<Client, "ready" | "userAccount">;

const CIPHER = "A256GCM";

/** Encrypts a JSON value for the account that is signed in, and for the addresses in `readers`. */
export async function seal(
  db: Holder,
  value: unknown,
  readers: readonly string[] = [],
): Promise<Sealed> {
  if (!Array.isArray(readers)) throw new TypeError("readers must be a list of addresses");
  const plain = new TextEncoder().encode(jsonOf(value));
  const wanted = new Set<string>(readers);
  await db.ready;
  const own = await ownKeys(db.userAccount);
  wanted.delete(own.kid);
  const jwe = new GeneralEncrypt(plain).setProtectedHeader({ enc: CIPHER });
  for (const { kid, alg, sealing } of [own, ...(await Promise.all([...wanted].map(publicKeyOf)))]) {
    jwe.addRecipient(sealing).setUnprotectedHeader({ alg, kid });
  }
  return (await jwe.encrypt()) as GeneralJWE & Sealed;
}

/** The value in `sealed`. Rejects with `NotAReader` if it was not sealed for the account. */
export async function unseal<T = unknown>(db: Holder, sealed: unknown): Promise<T> {
  const readers = readersOf(sealed);
  await db.ready;
  const { kid, alg, opening } = await ownKeys(db.userAccount);
  // Only the entry that names us is tried, so that a long list costs a reader no more work.
  const { recipients, ...shared } = sealed as Sealed;
  const recipient = recipients[readers.indexOf(kid)];
  if (!recipient) throw new ToolDbError("NotAReader", `the value was not sealed for ${kid}`);
  try {
    const { plaintext } = await flattenedDecrypt({ ...shared, ...recipient }, opening, {
      keyManagementAlgorithms: [alg],
      contentEncryptionAlgorithms: [CIPHER],
      maxDecompressedLength: 0,
    });
    return JSON.parse(new TextDecoder().decode(plaintext)) as T;
  } catch {
    throw new ToolDbError("InvalidData", "the sealed value is damaged, or holds no JSON");
  }
}

/** The addresses that a value says it is sealed for. Anyone can read them. */
export function readersOf(sealed: unknown): string[] {
  const recipients = isObject(sealed) ? sealed.recipients : undefined;
  if (Array.isArray(recipients)) {
    const kids = recipients.map(
      (each: Partial<Sealed["recipients"][0]> | null) => each?.header?.kid,
    );
    if (kids.every((kid) => typeof kid === "string")) return kids;
  }
  throw new ToolDbError("InvalidData", "this is not a sealed value");
}

function jsonOf(value: unknown): string {
  try {
    return valueJson(value) ?? "null";
  } catch (error) {
    throw new ToolDbError("InvalidData", `the value is not JSON (${messageOf(error)})`);
  }
}
