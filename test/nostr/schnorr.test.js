// Both builds of libsecp256k1, against @noble/curves and each kind of fault that BIP-340 tests for.
import { readFileSync } from "node:fs";
import { schnorr as noble, secp256k1 } from "@noble/curves/secp256k1.js";
import t from "tap";
import { SignaturePool } from "#src/signatures/pool.js";
import { nativeSchnorr, schnorrSigner, wasmSchnorr } from "#src/signatures/schnorr.js";
import { answer } from "#support/admin.js";
import { sha256 } from "#support/authors.js";
import { tempFile } from "#support/daemon.js";
import { Author, NostrWire, startNostr } from "#support/nostr.js";

const { p, n } = secp256k1.Point.CURVE();
const bytes = (digits) => Buffer.from(digits, "hex");
const hex = (value) => Buffer.from(value).toString("hex");
const word = (number) => number.toString(16).padStart(64, "0");

const cases = ["00".repeat(32), "ff".repeat(32), sha256("a message")].flatMap((hash, at) => {
  const secret = bytes(sha256(`secret ${at}`));
  const author = hex(noble.getPublicKey(secret));
  const signature = hex(noble.sign(bytes(hash), secret, Buffer.alloc(32)));
  const [r, s] = [signature.slice(0, 64), signature.slice(64)];
  return [
    ["a sound one", true, author, hash, signature],
    ["another message", false, author, sha256(hash), signature],
    ["a negated s", false, author, hash, r + word(n - BigInt(`0x${s}`))],
    ["an s of the curve's order", false, author, hash, r + word(n)],
    ["an r of the field's size", false, author, hash, word(p) + s],
    ["an r that is on no point", false, author, hash, word(5n) + s],
    ["zeros", false, author, hash, "00".repeat(64)],
    ["a key that is on no point", false, word(5n), hash, signature],
    ["a key beyond the field", false, word(p + 1n), hash, signature],
    ["a short signature", false, author, hash, r],
  ];
});

/** BIP340_VECTORS=bip-0340/test-vectors.csv adds those of the BIP that sign 32 bytes, as ids are. */
const file = process.env.BIP340_VECTORS;
for (const line of file ? readFileSync(file, "utf8").trim().split("\n").slice(1) : []) {
  const [index, , author, , hash, signature, valid] = line.toLowerCase().split(",");
  if (hash.length === 64)
    cases.push([`vector ${index}`, valid === "true", author, hash, signature]);
}

for (const [name, build] of Object.entries({
  native: nativeSchnorr(),
  WebAssembly: wasmSchnorr(),
})) {
  t.test(`the ${name} build`, { skip: !build && "libsecp256k1 is not installed" }, async (t) => {
    for (const [what, valid, ...fields] of cases) t.equal(build.verify(...fields), valid, what);
  });
}

t.test("the threads give the same answers", async (t) => {
  const pool = new SignaturePool(1);
  t.teardown(() => pool.close());
  const answers = await Promise.all(cases.map(([, , a, h, s]) => pool.verify({ a, h, s })));
  t.strictSame(
    answers,
    cases.map(([, valid]) => valid),
  );
});

t.test("the node's signatures are sound", async (t) => {
  const { address, sign } = schnorrSigner(bytes(sha256("the node")));
  const hash = sha256("a reply");
  t.ok(noble.verify(bytes(sign(hash)), bytes(hash), bytes(address)));
});

t.test("a node that cannot load the library checks with WebAssembly, and says so", async (t) => {
  const preload = tempFile(
    "no-koffi.cjs",
    `const Module = require("node:module"), load = Module._load;
    Module._load = (name, ...rest) => load(name === "koffi" ? "not installed" : name, ...rest);`,
  );
  const node = await startNostr(t, { nodeArgs: ["--require", preload] });
  t.match(await answer(node, "status"), { nostr: { signatures: "WebAssembly" } });
  const wire = await NostrWire.open(t, node);
  const [sound, other] = ["a", "b"].map((key) => new Author().value(key, 1));
  t.equal(await wire.publish(sound), "");
  t.match(await wire.publish({ ...other, sig: sound.sig }), /InvalidSignature/);
});
