import { secp256k1 } from "@noble/curves/secp256k1.js";
import fc from "fast-check";
import t from "tap";
import { ethereumSigner } from "#src/record/ethereum.js";
import { startNode } from "#support/daemon.js";
import { fuzz } from "#support/fuzz.js";
import { app } from "./app.js";
import { EthereumUser, stockApp } from "./stock-app.js";

t.test("accounts", async (t) => {
  const node = await startNode(t);

  t.test("a name is taken once, and opens with its password only", async (t) => {
    const [ann, bob] = [await app(t, node), await app(t, node)];
    const { data } = await ann.signUp("ann@example.org", "pässword");
    await t.rejects(bob.signUp("ann@example.org", "x"), {
      code: "CantOverwrite",
      message: /taken/,
    });
    await t.rejects(bob.signIn("ann@example.org", "x"), { code: "WrongPassword" });
    await t.rejects(bob.signIn("nobody", "x"), { code: "UnknownUser" });
    await bob.signIn("ann@example.org", "pässword");
    t.equal(bob.userAccount.getAddress(), data.a);
    t.equal(bob.userAccount.getUsername(), "ann@example.org");
  });

  t.test("of two who sign up at once, one is told that the name is taken", async (t) => {
    const apps = [await app(t, node), await app(t, node)];
    const ends = await Promise.allSettled(apps.map((db) => db.signUp("twin", "secret")));
    t.same(ends.map(({ reason }) => reason?.code).sort(), ["CantOverwrite", undefined]);
  });

  t.test("a private key brings its account back", async (t) => {
    const [first, second] = [await app(t, node), await app(t, node)];
    await first.putData("note", 1, true);
    await second.keysSignIn(first.userAccount.getPrivateKey());
    t.equal(await second.getData("note", true), 1);
    await t.rejects(second.keysSignIn("nonsense"), { code: "InvalidData" });
    await second.anonSignIn();
    t.equal(await second.getData("note", true), null);
  });

  for (const [kind, options] of [
    ["P-256", {}],
    ["Ethereum", { userAdapter: EthereumUser }],
  ]) {
    t.test(`a stock client's ${kind} account opens in ours`, async (t) => {
      const theirs = await stockApp(t, node, options);
      const signUp = await theirs.signUp(kind, "pässword");
      await theirs.acked(signUp);
      const db = await app(t, node);
      await t.rejects(db.signIn(kind, "other"), { code: "WrongPassword" });
      await db.signIn(kind, "pässword");
      const { data } = await db.putData("note", "ours", true);
      t.equal(data.a, signUp.data.a);
      t.equal(await theirs.getData(data.k, false, 20_000), "ours");

      await t.rejects(db.changePassword("other", "new"), { code: "WrongPassword" });
      await db.changePassword("pässword", "new");
      await t.rejects(db.signIn(kind, "pässword"), { code: "WrongPassword" });
      const later = await stockApp(t, node, options);
      await later.connected();
      await later.signIn(kind, "new");
      t.equal(later.userAccount.getAddress(), data.a, "and in stock again, with a new password");
      await db.signOut();
      await t.rejects(db.changePassword("new", "newer"), { code: "UnknownUser" });
    });
  }

  t.test("our account opens in a stock client, and each reads the other's records", async (t) => {
    const db = await app(t, node);
    const { data } = await db.signUp("ours", "pässword");
    const theirs = await stockApp(t, node);
    await theirs.connected();
    await theirs.signIn("ours", "pässword");
    await theirs.acked(await theirs.putData("note", "theirs", true));
    t.equal(await db.getData(`:${data.a}.note`), "theirs");
  });
});

t.test("an Ethereum signer is recovered as the curve's library does it", async (t) => {
  const library = (signature, recovery, digest) =>
    secp256k1.Signature.fromBytes(signature).addRecoveryBit(recovery).recoverPublicKey(digest);
  const { ORDER } = secp256k1.Point.Fn;
  const scalar = fc
    .oneof(fc.bigInt(0n, 2n ** 256n - 1n), fc.constantFrom(0n, 1n, ORDER - 1n, ORDER, ORDER + 1n))
    .map((n) => n.toString(16).padStart(64, "0"));
  const property = fc.property(scalar, scalar, scalar, fc.boolean(), (hash, r, s, odd) => {
    const signature = `0x${r}${s}${odd ? "1c" : "1b"}`;
    const expected = ethereumSigner(hash, signature, library)?.toBytes(false);
    return String(ethereumSigner(hash, signature)) === String(expected);
  });
  await fuzz(t, property, { share: 0.4 });
});
