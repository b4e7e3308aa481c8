import fc from "fast-check";
import t from "tap";
import { encodeFrame, FrameDecoder, FrameTooLargeError } from "#src/protocol/length-prefix.js";
import { damage, edits, fuzz } from "#support/fuzz.js";

const LIMIT = 17_000;

/** Lengths lie around those at which the prefix grows, and around the limit. */
const texts = fc.array(
  fc.oneof(
    fc.string({ unit: "binary" }),
    fc.constantFrom("", "\ufeff", "\ufeff{}"),
    fc.constantFrom(127, 128, 16_383, 16_384, LIMIT).map((length) => "x".repeat(length)),
  ),
  { maxLength: 6 },
);
const cuts = fc.array(fc.oneof(fc.nat(4), fc.nat(20_000)));

function decodeInChunks(bytes, sizes) {
  const decoder = new FrameDecoder(LIMIT);
  const messages = [];
  try {
    for (const size of [...sizes, bytes.length]) {
      for (const text of decoder.push(bytes.subarray(0, size))) messages.push(text);
      bytes = bytes.subarray(size);
    }
  } catch (error) {
    if (!(error instanceof FrameTooLargeError)) throw error;
    messages.push(null);
  }
  return messages;
}

/** The format read the naive way, with all bytes at hand. Null stands for a refusal. */
function decodeWhole(bytes) {
  let length = 0;
  for (const [at, byte] of bytes.entries()) {
    length += (byte % 128) * 128 ** at;
    if (length > LIMIT || at === 5) return [null];
    if (byte >= 128) continue;
    const end = at + 1 + length;
    if (end > bytes.length) break;
    return [
      new TextDecoder().decode(bytes.subarray(at + 1, end)),
      ...decodeWhole(bytes.subarray(end)),
    ];
  }
  return [];
}

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const encodeAll = (messages) => Buffer.concat(messages.map(encodeFrame));

t.test("messages arrive as they were sent, however the stream is cut", (t) => {
  // A decoder of UTF-8 drops a leading byte order mark, as JSON allows.
  const plain = (text) => text.replace(/^\ufeff/, "");
  const arrives = (sent, sizes) => same(decodeInChunks(encodeAll(sent), sizes), sent.map(plain));
  return fuzz(t, fc.property(texts, cuts, arrives));
});

t.test("a damaged stream reads as a naive decoder reads it", (t) =>
  fuzz(
    t,
    fc.property(texts, edits, cuts, (sent, changes, sizes) => {
      const bytes = damage(encodeAll(sent.map((text) => text.slice(0, 200))), changes);
      return same(decodeInChunks(bytes, sizes), decodeWhole(bytes));
    }),
  ),
);
