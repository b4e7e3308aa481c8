import { once } from "node:events";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { connect as connectTls } from "node:tls";
import { pauseAfter } from "#src/network/acme/renewal.js";
import { answer, command, request, scrape, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { freePort, startNode } from "#support/daemon.js";
import { PEBBLE, startPebble } from "#support/pebble.js";
import { needs } from "#support/programs.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;

const DOMAIN = "db.example.test";
const logged = (node, start) => node.logs.take(({ msg }) => msg.startsWith(start), 60_000);
const orders = (node) => node.logs.all.filter(({ msg }) => msg.startsWith("ordering")).length;

async function optionsFor({ directory, httpPort, env }) {
  const args = ["--domain", DOMAIN, "--acme-directory", directory, "--http-port", httpPort];
  return { port: await freePort(), env, args };
}

/** The serial number of the certificate, which must be the CA's and for the domain. */
async function served({ port }, { root }) {
  const socket = connectTls({ host: "127.0.0.1", port, servername: DOMAIN, ca: root });
  await once(socket, "secureConnect");
  const { serialNumber } = socket.getPeerCertificate();
  socket.destroy();
  return serialNumber;
}

t.test("a domain gets a certificate, which outlasts a restart", needs(...PEBBLE), async (t) => {
  const ca = await startPebble(t, { validSeconds: 3600 });
  const options = await optionsFor(ca);
  options.args.push("--acme-email", "ops@example.test");
  const node = await startNode(t, options);
  await logged(node, "got a certificate");
  const serial = await served(node, ca);
  t.same(node.ready.addresses, [`/dns4/${DOMAIN}/tcp/${node.port}/tls/ws/p2p/${node.peerId}`]);

  const plain = (path) => request(`http://127.0.0.1:${ca.httpPort}`, { path });
  const origin = `https://${DOMAIN}:${node.port}`;
  t.has(await plain("/info?a=1"), { status: 308, headers: { location: `${origin}/info?a=1` } });
  t.equal(new URL((await plain("//other.test/")).headers.location).origin, origin);
  t.has(await plain("/.well-known/acme-challenge/unknown"), { status: 404 });

  await node.stop();
  const again = await node.restart();
  t.equal(await served(again, ca), serial);
  t.equal(orders(again), 0);

  const [folder] = readdirSync(join(node.repo, "acme"));
  const file = join(node.repo, "acme", folder, `${DOMAIN}.pem`);
  t.equal(statSync(file).mode & 0o077, 0, "its key is the owner's alone");
  await again.stop();
  writeFileSync(file, "damaged");
  await logged(await node.restart(), "got a certificate");
  t.not(await served(node, ca), serial, "a damaged one is replaced");
});

t.test("a renewal drops nobody, and a failure keeps the old", needs(...PEBBLE), async (t) => {
  const ca = await startPebble(t, { validSeconds: 18 });
  const node = await startWatched(t, await optionsFor(ca));
  await logged(node, "got a certificate");
  const first = await served(node, ca);
  const client = await connect(t, node, { ca: ca.root, servername: DOMAIN });

  await logged(node, "got a certificate");
  await ca.stop();
  const second = await served(node, ca);
  t.not(second, first);
  t.equal(await client.result(p256Author().record("a", 1)), "Verified");

  const { msg } = await logged(node, "Cannot get a certificate");
  t.equal(await served(node, ca), second);
  t.match(msg, /ECONNREFUSED.* Check that this machine can reach https:.* The next try is at/);
  t.equal((await scrape(node))['tooldb_troubles{kind="certificate"}'], 1);
});

t.test("a failed check says what to mend, and waits", needs(...PEBBLE), async (t) => {
  const ca = await startPebble(t, { validSeconds: 3600 });
  const node = await startNode(t, await optionsFor({ ...ca, httpPort: await freePort() }));
  const { msg } = await logged(node, "Cannot get a certificate");
  t.match(msg, /connection refused.* points to this machine.* port 80 leads to port \d+\./);
  t.match(await command(node, "health"), { code: 1, stderr: msg });

  await node.stop();
  const mended = await node.restart({ args: (await optionsFor(ca)).args });
  t.same((await answer(mended, "status")).troubles, [{ kind: "certificate", message: msg }]);
  t.equal(orders(mended), 0, "a restart does not end the pause");
  mended.child.kill("SIGHUP");
  await logged(mended, "got a certificate");
  t.same((await answer(mended, "status")).troubles, [], "a reload does");
});

t.test("a pause that the CA asks for holds through a reload", async (t) => {
  let requests = 0;
  const ca = createServer((_request, response) => {
    requests++;
    response.writeHead(429, { "retry-after": "86400" }).end('{"detail":"too many orders"}');
  }).listen(0, "127.0.0.1");
  await once(ca, "listening");
  t.teardown(() => ca.close().closeAllConnections());
  const directory = `http://127.0.0.1:${ca.address().port}/dir`;
  const node = await startNode(t, await optionsFor({ directory, httpPort: 0 }));
  const { msg, time } = await logged(node, "Cannot get a certificate");
  const [, next] = /too many orders.* next try is at (.*) UTC, as the CA asks/.exec(msg);
  t.equal(Math.round((Date.parse(`${next}Z`) - time) / 3_600_000), 24);
  node.child.kill("SIGHUP");
  await logged(node, "reloaded");
  t.same([orders(node), requests], [1, 1]);
});

t.test("no hour has five failures, which is Let's Encrypt's limit", async (t) => {
  const pauses = Array.from({ length: 2000 }, (_, index) => pauseAfter(index + 1));
  t.ok(pauses.slice(0, 4).reduce((sum, pause) => sum + pause) > 3_600_000);
  t.same(
    pauses,
    pauses.toSorted((a, b) => a - b),
  );
  t.equal(pauses.at(-1), 6 * 3_600_000);
});
