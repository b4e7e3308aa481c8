import { ethereumAddress, ethereumSigner } from "#src/record/ethereum.js";
import { nativeRecover } from "#src/signatures/verify.js";
import { sha256 } from "#support/authors.js";
import { fuzz } from "#support/fuzz.js";
import fc from "fast-check";
import t from "tap";
import { privateKeyToAccount } from "web3-eth-accounts";

const ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;

const hex = (number, digits = 64) => number.toString(16).padStart(digits, "0");
const hashes = fc.string().map(sha256);
const skip = nativeRecover === undefined && "secp256k1 has no binary for this machine";

function signerOf(hash, signature, recover) {
  const key = ethereumSigner(hash, signature, recover);
  return key && ethereumAddress(key);
}

for (const [name, recover, options] of [
  ["portable", undefined, {}],
  ["native", nativeRecover, { skip }],
]) {
  t.test(`${name} recovery finds the checksummed address that web3 signed with`, options, (t) =>
    fuzz(
      t,
      fc.property(fc.bigInt(1n, ORDER - 1n), hashes, (secret, hash) => {
        const account = privateKeyToAccount(`0x${hex(secret)}`);
        return signerOf(hash, account.sign(hash).signature, recover) === account.address;
      }),
      { share: 0.1 },
    ),
  );
}

t.test("native and portable recovery agree on any 65 bytes", { skip }, (t) => {
  const scalar = fc.oneof(
    fc.string().map((text) => BigInt(`0x${sha256(text)}`)),
    fc.constantFrom(0n, 1n, ORDER / 2n, ORDER / 2n + 1n, ORDER - 1n, ORDER, 2n ** 256n - 1n),
  );
  const last = fc.constantFrom(0, 1, 2, 26, 27, 28, 29, 255);
  return fuzz(
    t,
    fc.property(hashes, scalar, scalar, last, (hash, r, s, v) => {
      const signature = `0x${hex(r)}${hex(s)}${hex(v, 2)}`;
      return signerOf(hash, signature) === signerOf(hash, signature, nativeRecover);
    }),
  );
});
