import { execFileSync } from "node:child_process";
import { createPublicKey, verify } from "node:crypto";
import { privateKeyFromProtobuf, publicKeyFromProtobuf } from "@libp2p/crypto/keys";
import { peerIdFromPublicKey } from "@libp2p/peer-id";
import t from "tap";
import { FORMATS } from "#src/repo/keys/export.js";
import { parseKey } from "#src/repo/keys/key-file.js";
import { describeKey, generateKey } from "#src/repo/keys/kinds.js";
import { cli, tempDir } from "#support/daemon.js";
import { needs } from "#support/programs.js";

const PASSPHRASE = "twenty characters or more, grüß";
const parse = (file) => parseKey(Buffer.from(file), async () => PASSPHRASE);
const openssl = (input, ...args) =>
  execFileSync("openssl", ["pkey", "-pubout", ...args], { input, encoding: "utf8", stdio: "pipe" });

for (const type of ["ed25519", "secp256k1", "rsa", "p256"]) {
  const key = await generateKey(type);
  const pem = FORMATS["public-pem"].public(key);
  const encrypted = FORMATS.pkcs8.encrypted(key, PASSPHRASE);
  const unencrypted = FORMATS.pkcs8.unencrypted(key);

  t.test(`OpenSSL reads the PEM forms of an ${type} key`, needs("openssl"), async (t) => {
    t.equal(openssl(encrypted, "-passin", `pass:${PASSPHRASE}`), pem);
    t.throws(() => openssl(encrypted, "-passin", "pass:another"));
    t.equal(openssl(unencrypted), pem);
    t.equal(openssl(pem, "-pubin"), pem);
  });

  t.test(`every form of an ${type} key is that key`, async (t) => {
    for (const file of [encrypted, unencrypted]) {
      t.strictSame(describeKey(await parse(file)), describeKey(key));
    }
    const message = Buffer.from("signed by libp2p");
    const signature = await key.sign(message);
    const jwk = JSON.parse(FORMATS["public-jwk"].public(key));
    t.notOk("d" in jwk);
    t.equal(
      createPublicKey({ key: jwk, format: "jwk" }).export({ type: "spki", format: "pem" }),
      pem,
    );
    const dsaEncoding = type === "p256" ? "ieee-p1363" : "der";
    t.ok(
      verify(type === "ed25519" ? null : "sha256", message, { key: pem, dsaEncoding }, signature),
    );
    t.ok(publicKeyFromProtobuf(FORMATS["public-protobuf"].public(key)).equals(key.publicKey));

    if (type === "p256") return t.throws(() => FORMATS["peer-id"].unencrypted(key), /no peer id/);
    const { id, privKey, pubKey } = JSON.parse(FORMATS["peer-id"].unencrypted(key));
    t.ok(privateKeyFromProtobuf(Buffer.from(privKey, "base64")).equals(key));
    t.equal(String(peerIdFromPublicKey(publicKeyFromProtobuf(Buffer.from(pubKey, "base64")))), id);
  });
}

t.test("a private key leaves unencrypted only with the flag", async (t) => {
  const repo = tempDir();
  await cli(["init", "--repo", repo]);
  const run = (args, env) => cli(["key", "export", "self", "--repo", repo, ...args], { env });
  const refusal = (stderr) => ({ code: 1, stdout: /^$/, stderr });

  t.match(await run(["--format", "peer-id"]), refusal(/Add --unencrypted/));
  t.match(await run(["--format", "pkcs8"]), refusal(/A passphrase is needed/));
  t.match(await run(["--unencrypted"]), refusal(/always encrypted/));
  const { id } = JSON.parse((await run(["--format", "peer-id", "--unencrypted"])).stdout);
  const { stdout } = await run(["--format", "pkcs8"], { TOOLDB_KEY_PASSPHRASE: PASSPHRASE });
  t.match(stdout, /^-----BEGIN ENCRYPTED PRIVATE KEY-----/);
  t.equal(describeKey(await parse(stdout)).id, id);
  t.match((await run(["--format", "public-pem"])).stdout, /^-----BEGIN PUBLIC KEY-----/);
});
