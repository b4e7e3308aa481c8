import { multiaddr } from "@multiformats/multiaddr";
import { pino } from "pino";
import t from "tap";
import { AddressBook } from "#src/mesh/address-book.js";
import { Gate } from "#src/mesh/gate.js";
import { connectionGater } from "#src/mesh/guards.js";
import { DurableDatastore } from "#src/repo/datastore.js";
import { tempDir } from "#support/daemon.js";

// Nothing here is dialled: the tests ask what would be.
const PUBLIC = "/ip4/203.0.113.7/tcp/4001";
const PRIVATE = [
  "/ip4/10.0.0.5/tcp/4001",
  "/ip4/127.0.0.1/tcp/22",
  "/ip4/169.254.0.1/tcp/80/ws",
  "/ip6/::1/tcp/4001",
  "/ip6/fd00::1/tcp/4001",
  "/ip6/::ffff:a00:5/tcp/4001",
  "/dns4/localhost/tcp/4001",
];

function setUp(datastore = new DurableDatastore(tempDir())) {
  const book = new AddressBook(datastore, pino({ level: "silent" }));
  const gater = connectionGater(new Gate(datastore, { allow: [], deny: [] }), {
    mayBePrivate: (address) => book.vouchesFor(address),
    hasRoomFor: () => true,
  });
  const dialable = async (addresses) => {
    const denied = await Promise.all(addresses.map((at) => gater.denyDialMultiaddr(multiaddr(at))));
    return addresses.filter((_, index) => !denied[index]);
  };
  return { book, dialable, datastore };
}

t.test("a peer on a public address cannot send the node into a private network", async (t) => {
  const { book, dialable } = setUp();
  const told = [PUBLIC, ...PRIVATE, "/unix/%2Frun%2Fsome.sock"];
  book.heard("other", told, multiaddr("/ip4/198.51.100.1/tcp/1"));
  book.met("teller", told, multiaddr("/ip4/198.51.100.1/tcp/1"), 1);
  t.same(await dialable(told), [PUBLIC]);
  await book.close();
});

t.test("a peer on a private address can, also after a restart", async (t) => {
  const { book, datastore } = setUp();
  book.met("teller", [PUBLIC, ...PRIVATE], multiaddr("/ip4/192.168.1.2/tcp/1"), 1);
  await book.close();
  const restarted = setUp(datastore);
  await restarted.book.load();
  t.same(await restarted.dialable([PUBLIC, ...PRIVATE]), [PUBLIC, ...PRIVATE]);
});

t.test("hearsay is bounded, and pushes out no node that was met", async (t) => {
  const { book } = setUp();
  const teller = multiaddr(PUBLIC);
  book.met("friend", [PUBLIC], teller, 1);
  for (let n = 1; n <= 1000; n++) {
    for (const id of [`id${n}`, "friend"]) book.heard(id, [`/ip4/203.0.113.9/tcp/${n}`], teller);
  }
  t.equal(book.peerIds.length, 256);
  t.equal(book.addresses("friend").length, 16);
  t.equal(book.addresses("friend")[0], PUBLIC);
  await book.close();
});
