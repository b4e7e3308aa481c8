import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from "@libp2p/crypto/keys";
import { encryptKey, parseKey } from "#src/repo/keys/key-file.js";
import { describeKey } from "#src/repo/keys/kinds.js";
import { UserError } from "#src/util/errors.js";
import { damage, edits, fuzz } from "#support/fuzz.js";
import fc from "fast-check";
import assert from "node:assert/strict";
import t from "tap";

const old = JSON.parse(readFileSync(new URL("../fixtures/old-peer-ids.json", import.meta.url)));
const parse = (file, passphrase = old.passphrase) =>
  parseKey(Buffer.from(file), async () => passphrase);
const protobufOf = ({ json }) => Buffer.from(json.privKey, "base64");
const asWindowsSaves = (text) =>
  Buffer.from(`\ufeff${text}\n\n`.replace(/\r?\n/g, "\r\n"), "utf16le");

for (const [type, key] of Object.entries(old.keys)) {
  t.test(`an ${type} key of the old libraries keeps its peer id in every format`, async (t) => {
    const { json, libp2pKey, pem } = key;
    const texts = [JSON.stringify(json, null, 2), json.privKey, protobufOf(key).toString("hex")];
    texts.push(libp2pKey, ...(pem ? [pem] : []));
    for (const file of [protobufOf(key), ...texts, ...texts.map(asWindowsSaves)]) {
      t.strictSame(describeKey(await parse(file)), { type, id: json.id });
    }
  });
}

t.test("OpenSSL's PEM files give the same public key, encrypted or not", async (t) => {
  const bytes = (text) => Buffer.from(text, "base64url");
  for (const [kind, options, type, sameKey] of [
    ["ed25519", {}, "pkcs8", ({ raw }, { x }) => bytes(x).equals(raw)],
    ["ec", { namedCurve: "secp256k1" }, "sec1", ({ raw }, { x }) => bytes(x).equals(raw.slice(1))],
    ["ec", { namedCurve: "P-256" }, "pkcs8", ({ jwk }, { x, y }) => jwk.x + jwk.y === x + y],
    ["rsa", { modulusLength: 2048 }, "pkcs1", ({ jwk }, { n }) => jwk.n === n],
  ]) {
    for (const secret of [{}, { cipher: "aes-256-cbc", passphrase: old.passphrase }]) {
      const { publicKey, privateKey } = generateKeyPairSync(kind, {
        ...options,
        publicKeyEncoding: { format: "jwk" },
        privateKeyEncoding: { type, format: "pem", ...secret },
      });
      t.ok(sameKey((await parse(privateKey)).publicKey, publicKey), `${kind} as ${type}`);
    }
  }
});

t.test("an account's address survives the keychain's encoding, zero bytes and all", async (t) => {
  const changed = [];
  for (let count = 0; count < 1000; count++) {
    const key = await generateKeyPair("ECDSA", "P-256");
    const { id } = describeKey(key);
    if (describeKey(privateKeyFromProtobuf(privateKeyToProtobuf(key))).id !== id) changed.push(id);
  }
  t.strictSame(changed, []);
});

t.test("a wrong passphrase, a wrong id and a public key are each named", async (t) => {
  const { rsa, ed25519 } = old.keys;
  const sealed = await encryptKey(await parse(protobufOf(ed25519)), "another");
  for (const file of [rsa.pem, rsa.libp2pKey, sealed]) {
    await t.rejects(parse(file, "wrong"), /passphrase is wrong/);
  }
  await t.rejects(parse(JSON.stringify({ ...rsa.json, id: ed25519.json.id })), /its key gives Qm/);
  await t.rejects(parse(JSON.stringify({ id: rsa.json.id })), /with its privKey/);
  for (const file of ["", "my key", rsa.json.pubKey, ed25519.json.pubKey]) {
    await t.rejects(parse(file), /no sound private key/);
  }
});

t.test("a damaged Ed25519 key is refused, or is still the same key", (t) => {
  const { ed25519 } = old.keys;
  const files = fc.constantFrom(protobufOf(ed25519), JSON.stringify(ed25519.json));
  const property = fc.asyncProperty(files, edits, (file, changes) =>
    parse(damage(file, changes)).then(
      (key) => assert.equal(describeKey(key).id, ed25519.json.id),
      (error) => assert.ok(error instanceof UserError, error),
    ),
  );
  return fuzz(t, property);
});
