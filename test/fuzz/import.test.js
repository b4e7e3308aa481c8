import { loadConfig } from "#src/config/load.js";
import { Relay } from "#src/relay/relay.js";
import { importLines } from "#src/repo/data/import.js";
import { readLines } from "#src/repo/data/lines.js";
import { openRepo } from "#src/repo/repo.js";
import { UserError } from "#src/util/errors.js";
import { p256Author } from "#support/authors.js";
import { cli, tempDir } from "#support/daemon.js";
import { awkwardJson, damage, edits, fuzz } from "#support/fuzz.js";
import { change, toLines } from "#support/repos.js";
import fc from "fast-check";
import assert from "node:assert/strict";
import { pino } from "pino";
import t from "tap";

const MAX_BYTES = 24;
const cuts = fc.array(fc.nat(40), { maxLength: 12 });

const ENCODINGS = {
  utf8: (text) => Buffer.from(text),
  utf16le: (text) => Buffer.from(text, "utf16le"),
  utf16be: (text) => Buffer.from(text, "utf16le").swap16(),
};

async function linesOf(bytes, sizes, maxBytes) {
  let at = 0;
  const chunks = [...sizes, bytes.length].map((size) => bytes.subarray(at, (at += size)));
  const lines = [];
  for await (const some of readLines(chunks, maxBytes)) lines.push(...some);
  return lines.map(({ number, content }) => [number, content.result ?? content]);
}

async function openRelay(t) {
  const repo = await openRepo(tempDir(), { create: true });
  const config = loadConfig({ threads: "0" }, {});
  const relay = new Relay({ store: repo.store, log: pino({ level: "silent" }) }, config);
  t.teardown(() => relay.close().then(() => repo.close()));
  return { relay, root: repo.paths.root };
}

t.test("lines read the same in any encoding, with any line ends, cut anywhere", (t) => {
  const line = fc.string({ unit: fc.constantFrom(..."a{ ü€🌍\u0a0d\u2028x"), maxLength: 16 });
  const property = fc.asyncProperty(
    fc.array(line.map((text) => text.trim())),
    fc.constantFrom("\n", "\r\n", "\r"),
    fc.constantFrom(...Object.values(ENCODINGS)),
    fc.constantFrom("", "\ufeff"),
    cuts,
    async (rest, end, encode, mark, sizes) => {
      const lines = ["{}", ...rest];
      const expected = lines.flatMap((text, at) =>
        text ? [[at + 1, Buffer.byteLength(text) > MAX_BYTES ? "TooLarge" : text]] : [],
      );
      assert.deepEqual(await linesOf(encode(mark + lines.join(end)), sizes, MAX_BYTES), expected);
    },
  );
  return fuzz(t, property);
});

t.test("any bytes give the same lines or the same clear error, however they are cut", (t) => {
  const read = (bytes, sizes) =>
    linesOf(Buffer.from(bytes), sizes, MAX_BYTES).catch((error) => {
      assert.ok(error instanceof UserError, error);
      return error.message;
    });
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 10, 13, 0xfe, 0xff, 0xd8));
  const property = fc.asyncProperty(
    fc.array(byte, { size: "medium" }),
    cuts,
    async (bytes, sizes) => assert.deepEqual(await read(bytes, sizes), await read(bytes, [])),
  );
  return fuzz(t, property);
});

t.test("a damaged file stores no changed record", async (t) => {
  const { relay } = await openRelay(t);
  const ann = p256Author();
  const records = [
    ann.record("plain", { text: "grüß dich" }, { bound: true }),
    ann.record("==ann", [1, 2], { bound: true }),
    ann.record("doc", [change(ann, "a", 1)], { c: "MAP", bound: true }),
  ];
  const signed = new Set(records.map((record) => JSON.stringify(record).toLowerCase()));
  const property = fc.asyncProperty(edits, async (changes) => {
    const bytes = Buffer.concat([Buffer.from("{}  \n"), damage(toLines(records), changes)]);
    const lines = (await linesOf(bytes, [], 4096)).map(([, content]) => content);
    assert.equal((await importLines(relay, lines, false)).length, lines.length);
    for (const { json } of relay.store.since(0, Infinity))
      assert.ok(signed.has(json.toLowerCase()), json);
  });
  await fuzz(t, property);
  t.equal(relay.store.since(0, Infinity).length, 3, "and the undamaged lines are stored");
});

t.test("no trusted line, however odd, breaks the store", async (t) => {
  const { relay, root } = await openRelay(t);
  const ann = p256Author();
  const or = (...values) => fc.oneof(fc.constantFrom(...values), awkwardJson);
  const [name, time] = [or("==a", ann.address, "==".repeat(1000)), or(1, 2 ** 53 - 1)];
  const line = fc.oneof(
    fc.record({ removal: fc.record({ scope: or("key", "prefix", "author"), name, until: time }) }),
    fc.record({ owner: fc.record({ key: name, author: or(ann.address), seen: time }) }),
    fc.record({ signatures: fc.array(fc.tuple(or("ab".repeat(22)), or("cd".repeat(16)))) }),
    fc.dictionary(fc.constantFrom("removal", "owner", "signatures"), awkwardJson),
    fc
      .record({ seen: time, vouched: or(true) })
      .map((trust) => ({ ...ann.record("==a", 1), ...trust })),
  );
  const property = fc.asyncProperty(fc.array(line, { maxLength: 5 }), async (lines) => {
    const texts = lines.map((value) => JSON.stringify(value));
    for (const { result } of await importLines(relay, texts, true)) {
      assert.notEqual(result, "StorageFailed");
    }
  });
  await fuzz(t, property, { share: 0.4 });
  t.match(await cli(["verify", "--repo", root]), { code: 0, stderr: /^$/ });
});
