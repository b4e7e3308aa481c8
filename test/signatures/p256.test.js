// Both ways of checking a P-256 signature, against @noble/curves.
import assert from "node:assert/strict";
import { createSign, generateKeyPairSync } from "node:crypto";
import { p256 } from "@noble/curves/nist.js";
import fc from "fast-check";
import t from "tap";
import { directP256, portableP256 } from "#src/signatures/p256.js";
import { p256Author } from "#support/authors.js";
import { fuzz } from "#support/fuzz.js";

const { n, p } = p256.Point.CURVE();
const hex = (number) => number.toString(16).padStart(64, "0");
const coordinate = (number) => Buffer.from(hex(number), "hex").toString("base64url");
const numberOf = (text, encoding) => BigInt(`0x${Buffer.from(text, encoding).toString("hex")}`);

function expected({ x, y, h, r, s }) {
  try {
    const [proof, key] = [hex(r) + hex(s), `04${hex(x)}${hex(y)}`].map((b) =>
      Buffer.from(b, "hex"),
    );
    return p256.verify(proof, Buffer.from(h), key, { lowS: false });
  } catch {
    return false;
  }
}

const signed = [p256Author(), p256Author()].map((author) => {
  const { a, h, s } = author.record("key", 1);
  const [x, y] = [a.slice(0, 43), a.slice(43)].map((half) => numberOf(half, "base64url"));
  return { x, y, h, r: numberOf(s.slice(0, 64), "hex"), s: numberOf(s.slice(64), "hex") };
});

const change = fc.oneof(
  fc.constant((good) => good),
  fc.constant((good) => ({ ...good, s: n - good.s })),
  fc.constant((good) => ({ ...good, y: p - good.y })),
  fc.constant((good) => ({ ...good, h: `${good.h}0` })),
  fc
    .constantFrom({ x: 0n, y: 0n }, { r: 0n, s: 0n })
    .map((zeros) => (good) => ({ ...good, ...zeros })),
  fc
    .tuple(fc.constantFrom(..."xyrs"), fc.constantFrom(0n, 1n, n - 1n, n, p, 2n ** 256n - 1n))
    .map(([field, edge]) => (good) => ({ ...good, [field]: edge })),
  fc
    .tuple(fc.constantFrom(..."xyrs"), fc.bigInt(0n, 255n))
    .map(([field, bit]) => (good) => ({ ...good, [field]: good[field] ^ (1n << bit) })),
);

for (const [name, verify] of Object.entries({ direct: directP256(), portable: portableP256() })) {
  const check = ({ x, y, h, r, s }) => verify(coordinate(x) + coordinate(y), h, hex(r) + hex(s));

  t.test(`${name}: good, damaged and extreme inputs`, async (t) => {
    // The good one goes first, so that nothing which it leaves behind can help the other.
    const property = fc.property(fc.constantFrom(...signed), change, (good, apply) => {
      assert.equal(check(good), true);
      assert.equal(check(apply(good)), expected(apply(good)));
    });
    await fuzz(t, property);
  });

  t.test(`${name}: short inputs are not filled up from the last check`, async (t) => {
    const { a, h, s } = p256Author().record("key", 1);
    for (const [address, proof] of [
      [a.slice(0, -4), s],
      [a, s.slice(0, -2)],
      [a, `${s}00`],
      ["", ""],
    ]) {
      t.equal(verify(a, h, s), true);
      t.equal(verify(address, h, proof), false);
    }
    const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    t.ok(createSign("sha256").sign(privateKey), "and Node's own calls go on working");
  });
}
