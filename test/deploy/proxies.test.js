// The shipped snippets in the real proxies, with only their ports and certificates changed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { answer, request } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { makeCertificate } from "#support/certificates.js";
import { freePort, startNode, tempDir, tempFile } from "#support/daemon.js";
import { joined, startPeer } from "#support/mesh.js";
import { findProgram, needs } from "#support/programs.js";
import { shipped } from "#support/shipped.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;

const ann = p256Author();

function run(t, program, args, env) {
  const child = spawn(findProgram(program), args, { env, stdio: "ignore" });
  const exited = once(child, "exit");
  t.teardown(() => (child.kill(), exited));
}

function startNginx(t, node, port, { tlsCert, tlsKey }) {
  const snippet = shipped("nginx.conf", {
    "listen 443": `listen 127.0.0.1:${port}`,
    "127.0.0.1:8080": `127.0.0.1:${node.port}`,
    "/etc/letsencrypt/live/db.example.org/fullchain.pem": tlsCert,
    "/etc/letsencrypt/live/db.example.org/privkey.pem": tlsKey,
  });
  const spools = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  const config = `daemon off; master_process off; pid pid; events {}
    http { access_log off; ${spools.map((name) => `${name}_temp_path ${name};`).join("")}
    ${snippet} }`;
  run(t, "nginx", ["-p", tempDir(), "-e", "stderr", "-c", tempFile("nginx.conf", config)]);
}

/** With a certificate at hand and `auto_https off`, Caddy calls no certificate authority. */
function startCaddy(t, node, port, { tlsCert, tlsKey }) {
  const snippet = shipped("Caddyfile", {
    "db.example.org {": `https://127.0.0.1:${port} {\nbind 127.0.0.1\ntls ${tlsCert} ${tlsKey}`,
    "127.0.0.1:8080": `127.0.0.1:${node.port}`,
  });
  const config = tempFile("Caddyfile", `{\nadmin off\nauto_https off\n}\n${snippet}`);
  run(t, "caddy", ["run", "--config", config], { HOME: tempDir() });
}

/** What a node must do at a public TLS port, whoever holds the certificate. */
async function checkServes(t, node, port, { pem: ca, tlsCert }) {
  const [url, origin] = ["wss", "https"].map((scheme) => `${scheme}://127.0.0.1:${port}`);
  const page = await until("the port to open", () => request(origin, { ca }).catch(() => {}));
  t.match(page.body, `>${url}<`, "the landing page names the public URL");

  const reader = await connect(t, { url }, { ca });
  await reader.subscribe("large");
  const forged = { "x-forwarded-for": "127.0.0.9" };
  const writer = await connect(t, { url }, { ca, localAddress: "127.0.0.7", headers: forged });
  const record = ann.record("large", "x".repeat(1_000_000));
  t.equal(await writer.result(record), "Verified");
  t.equal((await reader.pushed("large")).h, record.h);

  await writer.put({ k: "refused" });
  t.equal((await answer(node, "status")).refusals[0].from, "127.0.0.7", "it knows the client");

  const address = `/ip4/127.0.0.1/tcp/${port}/tls/ws`;
  const peer = await startPeer(t, [address], { env: { NODE_EXTRA_CA_CERTS: tlsCert } });
  t.match((await joined(peer, node)).address, address, "a node joins on the same port");
  const copy = await connect(t, peer);
  t.equal((await until("the record to cross", () => copy.get("large"))).h, record.h);
}

for (const [proxy, start] of Object.entries({ nginx: startNginx, caddy: startCaddy })) {
  t.test(`a node serves through ${proxy}`, needs(proxy, "openssl"), async (t) => {
    const node = await startNode(t, { config: { trustedProxies: ["127.0.0.1"] } });
    const [port, certificate] = [await freePort(), makeCertificate("db.test")];
    start(t, node, port, certificate);
    await checkServes(t, node, port, certificate);
  });
}

t.test("a node serves TLS by itself", needs("openssl"), async (t) => {
  const certificate = makeCertificate("db.test");
  const { tlsCert, tlsKey } = certificate;
  const node = await startNode(t, { config: { tlsCert, tlsKey } });
  await checkServes(t, node, node.port, certificate);
});

t.test("a key that is not the certificate's stops the start", needs("openssl"), async (t) => {
  const { tlsCert } = makeCertificate("db.test");
  for (const kind of ["ec", "rsa"]) {
    const { tlsKey } = makeCertificate("other.test", { kind });
    await t.rejects(startNode(t, { config: { tlsCert, tlsKey } }), /ended with 1.*matching pair/);
  }
});
