import { ethereumAuthor, p256Author, sha256 } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import t from "tap";

const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const SECP256K1_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;

const negate = (s, order) => (order - BigInt(`0x${s}`)).toString(16).padStart(64, "0");

const KINDS = {
  p256: {
    create: p256Author,
    twin: (s) => s.slice(0, 64) + negate(s.slice(64), P256_ORDER),
  },
  ethereum: {
    create: ethereumAuthor,
    twin: (s) =>
      s.slice(0, 66) + negate(s.slice(66, 130), SECP256K1_ORDER) + (s.endsWith("b") ? "1c" : "1b"),
  },
};

t.jobs = 3;

for (const [kind, { create, twin }] of Object.entries(KINDS)) {
  t.test(`on a node for ${kind} accounts`, async (t) => {
    const node = await startNode(t, { config: { accounts: kind } });
    const wire = await connect(t, node);
    const [ann, bob] = [create(), create()];

    await t.test("the other kind is refused", async (t) => {
      const stranger = kind === "p256" ? ethereumAuthor() : p256Author();
      const ack = await wire.put(stranger.record("kind", 1));
      t.match(ack, { ok: false, result: "InvalidVerification", message: kind });
    });

    await t.test("any JSON value, or none, comes back as it was signed", async (t) => {
      const values = [undefined, null, false, 0, -1.5e300, "", 'é"\\\n\0😀\ud800', [[]], { b: {} }];
      for (const [at, v] of [...values, JSON.parse('{"__proto__":{"a":1}}')].entries()) {
        const record = ann.record(`value-${at}`, v);
        t.equal(await wire.result(record), "Verified");
        t.equal(JSON.stringify(await wire.get(record.k)), JSON.stringify(record));
      }
    });

    await t.test("a high and a low s are both accepted, as one record", async (t) => {
      const record = ann.record("twin", 1);
      t.equal(await wire.result({ ...record, s: twin(record.s) }), "Verified");
      t.equal(await wire.result(record), "Duplicate");
    });

    await t.test("another's signature is refused, even for a record that is held", async (t) => {
      const record = ann.record("forged", 1);
      const forged = { ...record, s: bob.signHash(record.h) };
      t.equal(await wire.result(forged), "InvalidSignature");
      await wire.put(record);
      t.equal(await wire.result(forged), "InvalidSignature");
    });

    await t.test("one forgery in a burst is the only refusal", async (t) => {
      const records = Array.from({ length: 40 }, (_, at) => ann.record(`burst-${at}`, at));
      records[17].s = records[18].s;
      const results = await Promise.all(records.map((record) => wire.result(record)));
      t.strictSame(results, Array(40).fill("Verified").with(17, "InvalidSignature"));
    });

    await t.test("anyone writes a public key, and the greater t wins", async (t) => {
      const [older, newer] = [ann.record("motd", "old"), bob.record("motd", "new")];
      t.equal(await wire.result(newer), "Verified");
      t.match(await wire.put(older), { ok: true, result: "Superseded" });
      t.match(await wire.put(newer), { ok: true, result: "Duplicate" });
      t.strictSame(await wire.get("motd"), newer);
    });

    await t.test("at equal times the greater id wins", async (t) => {
      const id = ({ k, c, h }) => sha256(sha256(JSON.stringify([k, c])).slice(0, 32) + h);
      const now = Date.now();
      const rivals = [1, 2, 3, 4].map((v) => ann.record("tie", v, { t: now }));
      for (const record of rivals) await wire.put(record);
      t.strictSame(await wire.get("tie"), rivals.sort((a, b) => (id(a) < id(b) ? 1 : -1))[0]);
    });

    await t.test("t may be old, but at most 30 s ahead", async (t) => {
      const at = (time) => wire.result(ann.record(`time-${time}`, 1, { t: time }));
      t.equal(await at(1e12), "Verified");
      t.equal(await at(Date.now() + 30_000), "Verified");
      t.equal(await at(Date.now() + 90_000), "InvalidTimestamp");
      t.equal(await at(1e12 - 1), "InvalidTimestamp");
      t.equal(await at(1e12 + 0.5), "InvalidTimestamp");
    });

    await t.test("only its owner writes a private key, and anyone reads it", async (t) => {
      const key = ann.privateKey("profile.v2");
      t.equal(await wire.result(bob.record(key, "bob")), "AddressMismatch");
      t.equal(await wire.result(bob.record(key, [], { c: "MAP" })), "AddressMismatch");
      t.equal(await wire.result(ann.record(`:${ann.address}x.name`, 1)), "AddressMismatch");
      t.equal(await wire.result(ann.record(key, "ann")), "Verified");
      t.equal((await (await connect(t, node)).get(key)).v, "ann");
    });

    await t.test("a frozen key belongs to its first author", async (t) => {
      const key = "==ann@example.org";
      t.equal(await wire.result(ann.record(key, 1)), "Verified");
      t.equal(await wire.result(bob.record(key, 2)), "CantOverwrite");
      t.equal(await wire.result(bob.record(key, [], { c: "LIST" })), "CantOverwrite");
      t.equal(await wire.result(ann.record(key, null)), "Verified");
      t.equal(await wire.result(bob.record(key, 3)), "CantOverwrite", "null does not free it");
    });

    await t.test("a refused claim freezes nothing", async (t) => {
      const claim = bob.record("==free", 1);
      t.equal(await wire.result({ ...claim, s: ann.signHash(claim.h) }), "InvalidSignature");
      t.equal(await wire.result(ann.record("==free", 1)), "Verified");
    });

    await t.test("of simultaneous claims, exactly one wins", async (t) => {
      const wires = await Promise.all([1, 2, 3, 4].map(() => connect(t, node)));
      const claims = wires.map(() => create().record("==race", 1));
      const results = await Promise.all(wires.map((each, at) => each.result(claims[at])));
      t.strictSame(results.toSorted(), [...Array(3).fill("CantOverwrite"), "Verified"]);
      t.strictSame(await wire.get("==race"), claims[results.indexOf("Verified")]);
    });

    await t.test("a bound record fits its key alone, though the node never saw it", async (t) => {
      const record = ann.record("bound", [], { bound: true });
      t.equal(await wire.result({ ...record, k: "elsewhere" }), "KeyMismatch");
      t.equal(await wire.result({ ...record, c: "LIST" }), "KeyMismatch");
      const { n } = ann.record("elsewhere", [], { bound: true });
      t.equal(await wire.result({ ...record, k: "elsewhere", n }), "InvalidHashNonce");
      t.equal(await wire.result(record), "Verified");
    });

    await t.test("the replay guard knows a signature in any disguise", async (t) => {
      const record = ann.record("original", 1);
      await wire.put(record);
      const upper = record.s.toUpperCase().replace("0X", "0x");
      for (const s of [record.s, upper, twin(record.s)]) {
        t.equal(await wire.result({ ...record, k: "copy", s }), "KeyMismatch");
      }
    });

    await t.test("the replay guard learns records that lose, and unflushed ones", async (t) => {
      const [loser, winner] = [ann.record("contest", 1), ann.record("contest", 2)];
      const puts = [winner, loser, { ...winner, k: "copy" }, { ...loser, k: "copy" }];
      const results = await Promise.all(puts.map((record) => wire.result(record)));
      t.strictSame(results, ["Verified", "Superseded", "KeyMismatch", "KeyMismatch"]);
    });

    await t.test("one hash on two keys needs two different signatures", async (t) => {
      const now = Date.now();
      t.equal(await wire.result(ann.record("left", 1, { t: now })), "Verified");
      const expected = kind === "p256" ? "Verified" : "KeyMismatch";
      t.equal(await wire.result(ann.record("right", 1, { t: now })), expected);
      t.equal(await wire.result(ann.record("centre", 1, { t: now, bound: true })), "Verified");
    });

    await t.test("owners and overwritten signatures outlast a restart", async (t) => {
      const first = ann.record("==kept", 1);
      await wire.put(first);
      await wire.put(ann.record("==kept", 2));
      await node.stop("SIGKILL");
      const again = await connect(t, await node.restart());
      t.equal(await again.result({ ...first, k: "copy" }), "KeyMismatch");
      t.equal(await again.result(first), "Superseded");
      t.equal(await again.result(bob.record("==kept", 3)), "CantOverwrite");
    });
  });
}

t.test("on a node with proof of work", async (t) => {
  const wire = await connect(t, await startNode(t, { args: ["--pow", 2] }));
  const ann = p256Author();

  await t.test("both kinds of account and of nonce can do the work", async (t) => {
    t.equal(wire.pong.pow, 2);
    for (const author of [ann, ethereumAuthor()]) {
      for (const bound of [false, true]) {
        t.equal(await wire.result(author.record("work", 1, { pow: 2, bound })), "Verified");
      }
    }
  });

  await t.test("too little work is refused, and so are made-up zeros", async (t) => {
    let lazy;
    do lazy = ann.record("lazy", 1, { pow: 1 });
    while (lazy.h.startsWith("00"));
    t.match(await wire.put(lazy), { ok: false, result: "NoProofOfWork", pow: 2 });
    const h = `00${lazy.h.slice(2)}`;
    t.equal(await wire.result({ ...lazy, h, s: ann.signHash(h) }), "InvalidHashNonce");
  });

  await t.test("an account has one spelling", async (t) => {
    const renamed = (author, address) =>
      Object.assign(author, { address }).record("spelling", 1, { pow: 2 });
    const [eth, p256] = [ethereumAuthor(), p256Author()];
    const spareBit = String.fromCharCode(p256.address.charCodeAt(85) + 1);
    const otherCase = eth.address.replace(/[a-f]/i, (digit) =>
      digit < "a" ? digit.toLowerCase() : digit.toUpperCase(),
    );
    t.equal(await wire.result(renamed(eth, otherCase)), "InvalidSignature");
    t.equal(await wire.result(renamed(p256, p256.address.slice(0, 85) + spareBit)), "InvalidData");
    t.equal(await wire.result(renamed(p256, "A".repeat(86))), "InvalidSignature", "off the curve");
  });
});
