import * as crypto from "node:crypto";
import { readFileSync } from "node:fs";
import t from "tap";
import { readersOf, seal, unseal } from "tooldb-node/encryption";
import { startNode } from "#support/daemon.js";
import { app } from "../client/app.js";

const address = (db) => db.userAccount.getAddress();
const bytes = (text) => Buffer.from(text, "base64url");

/** RFC 7518, sections 4.6 and 5.3, without the library that sealed it. */
function openByTheStandard(sealed, index, pkcs8) {
  const { header, encrypted_key } = sealed.recipients[index];
  const { epk, alg } = { ...JSON.parse(bytes(sealed.protected)), ...header };
  const shared = crypto.diffieHellman({
    privateKey: crypto.createPrivateKey({
      key: pkcs8,
      encoding: "hex",
      format: "der",
      type: "pkcs8",
    }),
    publicKey: crypto.createPublicKey({ key: epk, format: "jwk" }),
  });
  const u32 = (n) => Buffer.from(n.toString(16).padStart(8, "0"), "hex");
  const input = [u32(1), shared, u32(alg.length), Buffer.from(alg), u32(0), u32(0), u32(256)];
  const wrapping = crypto.hash("sha256", Buffer.concat(input), "buffer");
  const unwrap = crypto.createDecipheriv("id-aes256-wrap", wrapping, Buffer.alloc(8, 0xa6));
  const cipher = crypto.createDecipheriv(
    "aes-256-gcm",
    unwrap.update(bytes(encrypted_key)),
    bytes(sealed.iv),
  );
  cipher.setAAD(Buffer.from(sealed.protected)).setAuthTag(bytes(sealed.tag));
  return JSON.parse(Buffer.concat([cipher.update(bytes(sealed.ciphertext)), cipher.final()]));
}

t.test("encryption", async (t) => {
  const node = await startNode(t);
  const [ann, bob, eve, ether] = await Promise.all([1, 2, 3, 4].map(() => app(t, node)));
  await ether.keysSignIn("17".repeat(32));

  t.test("the manual's example runs, and only the readers open what it stored", async (t) => {
    const page = readFileSync(new URL("../../docs/encryption.md", import.meta.url), "utf8");
    const [, code] = /```js\nimport .*?\n(.*?)```/s.exec(page);
    const printed = [];
    const scope = {
      ann,
      bob,
      seal,
      unseal,
      readersOf,
      console: { log: (...all) => printed.push(...all) },
    };
    const run = new (async () => {}).constructor(...Object.keys(scope), `${code} return diary;`);
    t.same(await run(...Object.values(scope)), { mood: "fine" });
    t.same(printed, [address(ann), "wrote", "See you at six", "to", [ann, bob].map(address)]);

    const letter = await eve.getData("letter");
    t.notMatch(JSON.stringify(letter), "See you");
    t.equal(await unseal(ann, letter), "See you at six");
    await t.rejects(unseal(eve, letter), { code: "NotAReader" });
    letter.recipients[1].header.kid = address(eve);
    await t.rejects(unseal(eve, letter), { code: "InvalidData" });
  });

  t.test("it is standard JWE", async (t) => {
    const value = { text: "ünïcode 🙂", list: [null, 0] };
    t.same(openByTheStandard(await seal(ann, value), 0, ann.userAccount.getPrivateKey()), value);
    const sealed = await seal(ann, value, [bob, bob, ann].map(address));
    t.same(readersOf(sealed), [ann, bob].map(address));
    t.same(openByTheStandard(sealed, 1, bob.userAccount.getPrivateKey()), value);
  });

  t.test("the file that a node serves opens what the package sealed", async (t) => {
    const script = await (await fetch(`${node.http}/client-encryption.js`)).text();
    const served = await import(`data:text/javascript,${encodeURIComponent(script)}`);
    t.equal(await served.unseal(bob, await seal(ann, 7, [address(bob)])), 7);
  });

  t.test("an Ethereum account seals for itself and others, but nobody for it", async (t) => {
    const sealed = await seal(ether, 1, [ether, bob].map(address));
    t.same([await unseal(ether, sealed), await unseal(bob, sealed)], [1, 1]);
    await t.rejects(seal(ann, 1, [address(ether)]), { code: "Unsupported" });
  });

  t.test("what is changed, or was never sealed, is refused", async (t) => {
    const sealed = await seal(ann, "secret");
    const other = await seal(ann, "public");
    for (const part of ["protected", "iv", "ciphertext", "tag", "recipients"]) {
      await t.rejects(
        unseal(ann, { ...sealed, [part]: other[part] }),
        { code: "InvalidData" },
        part,
      );
    }
    for (const value of [null, "text", {}, { recipients: [null] }]) {
      await t.rejects(unseal(ann, value), { code: "InvalidData", message: /not a sealed value/ });
    }
    for (const reader of ["bob", undefined, "A".repeat(86)]) {
      await t.rejects(seal(ann, 1, [reader]), { code: "InvalidData", message: /address/ });
    }
    await t.rejects(seal(ann, { photo: new Blob() }), { code: "InvalidData", message: /photo/ });
    await t.rejects(seal(ann, 1, address(bob)), TypeError);
  });
});
