import assert from "node:assert/strict";
import { encodeFrame, FrameDecoder } from "#src/protocol/length-prefix.js";
import { fuzz } from "#support/fuzz.js";
import fc from "fast-check";
import t from "tap";

t.test("a frame is its length in bytes as a varint, then UTF-8", async (t) => {
  t.strictSame([...encodeFrame("é")], [2, 0xc3, 0xa9]);
  t.strictSame([...encodeFrame("x".repeat(127)).subarray(0, 2)], [0x7f, 0x78]);
  t.strictSame([...encodeFrame("x".repeat(300)).subarray(0, 3)], [0xac, 0x02, 0x78]);
});

t.test("the decoder gives the same messages wherever the stream is cut", (t) => {
  const text = fc.oneof(
    fc.string({ unit: "grapheme" }),
    fc.constantFrom(0, 1, 127, 128, 16_383, 16_384).map((length) => "x".repeat(length)),
  );
  const sizes = fc.array(fc.oneof(fc.nat(3), fc.nat(200), fc.nat(20_000)), { size: "+1" });
  const property = fc.property(fc.array(text), sizes, (texts, cuts) => {
    const bytes = Buffer.concat(texts.map(encodeFrame));
    const decoder = new FrameDecoder(16_384);
    const decoded = [];
    let at = 0;
    for (const size of [...cuts, bytes.length]) {
      decoded.push(...decoder.push(bytes.subarray(at, (at += size))));
    }
    assert.deepEqual(decoded, texts);
  });
  return fuzz(t, property);
});

t.test("an oversized or endless prefix is refused before any body arrives", async (t) => {
  const push = (...bytes) => [...new FrameDecoder(300).push(Uint8Array.from(bytes))];
  t.strictSame(push(0xac, 0x02), []);
  t.throws(() => push(0xad, 0x02), { name: "FrameTooLargeError" });
  t.throws(() => push(...Array(6).fill(0x80)), { name: "FrameTooLargeError" });
});
