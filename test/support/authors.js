// Signs records from the protocol's description, with none of the project's own code.
import { createHash, createPrivateKey, generateKeyPairSync, sign } from "node:crypto";
import { createRequire } from "node:module";

export const sha256 = (text) => createHash("sha256").update(text).digest("hex");

let lastTime = 0;

class Author {
  constructor(address, signHash) {
    this.address = address;
    this.signHash = signHash;
  }

  /** A record as a stock client makes it, or with `bound` as ours does. Times only go up. */
  record(k, v, { t, c = null, pow = 0, bound = false } = {}) {
    t ??= lastTime = Math.max(Date.now(), lastTime + 1);
    const binding = `k${sha256(JSON.stringify([k, c])).slice(0, 32)}:`;
    for (let counter = 0; ; counter++) {
      const n = bound ? binding + counter : counter;
      const h = sha256(`${JSON.stringify(v)}${this.address}${t}${n}`);
      if (h.startsWith("0".repeat(pow))) {
        return { k, a: this.address, n, t, h, s: this.signHash(h), v, c };
      }
    }
  }

  privateKey(name) {
    return `:${this.address}.${name}`;
  }
}

export function p256Author() {
  // Exporting a key object that was just generated can deadlock Node 20's garbage collector.
  const { privateKey: key } = generateKeyPairSync("ec", {
    namedCurve: "P-256",
    publicKeyEncoding: { format: "jwk" },
    privateKeyEncoding: { format: "jwk" },
  });
  let options;
  return new Author(key.x + key.y, (hash) => {
    options ??= { key: createPrivateKey({ key, format: "jwk" }), dsaEncoding: "ieee-p1363" };
    return sign("sha256", Buffer.from(hash), options).toString("hex");
  });
}

export function ethereumAuthor() {
  const account = createRequire(import.meta.url)("web3-eth-accounts").create();
  return new Author(account.address, (hash) => account.sign(hash).signature);
}
