import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { makeCertificate } from "#support/certificates.js";
import { cli, freePort, startNode, tempDir, tempFile } from "#support/daemon.js";
import { needs } from "#support/programs.js";
import { makeRepo } from "#support/repos.js";
import { stringify } from "smol-toml";
import t from "tap";

t.jobs = 2;

const passphrase = "a passphrase that only this test knows";
const env = { TOOLDB_PASSPHRASE: passphrase };

/** The exit code, and each check's findings as text. */
async function doctor(...args) {
  const { code, stdout } = await cli(["doctor", "--json", ...args], { env });
  const found = { code };
  for (const { check, state, message } of JSON.parse(stdout).findings) {
    found[check] = `${found[check] ?? ""}${state}: ${message}\n`;
  }
  return found;
}

async function serve(t, handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.teardown(() => server.close().closeAllConnections());
  return server.address().port;
}

t.test("a sound node passes, until its backup is old or its config broken", async (t) => {
  const port = await freePort();
  const node = await startNode(t, { port, env, config: { publicUrl: `ws://127.0.0.1:${port}` } });
  await cli(["backup", tempDir(), "--repo", node.repo]);
  t.match(await doctor("--repo", node.repo), {
    code: 0,
    repo: /^ok/,
    backup: /^ok: The last was made \d+ s ago/,
    ports: `ok: It listens on: ${port}.`,
    "public URL": /^ok: .* leads to this node/,
  });

  const note = { time: Date.now() - 3 * 86_400_000, folder: "/backups/a" };
  writeFileSync(join(node.repo, "last-backup"), JSON.stringify(note));
  writeFileSync(node.configFile, "prot = 1");
  const { code, stdout } = await cli(["doctor", "--repo", node.repo, "--config", node.configFile]);
  t.equal(code, 1);
  t.match(stdout, /^FAIL +config +prot .* Did you mean port\?\nok +node/);
  t.match(stdout, /^FAIL +backup +The last was made 3 d 0 h ago.* Run "tooldb-node backup/m);
});

t.test("each way in which a public address or tracker can be wrong is told apart", async (t) => {
  const closed = await freePort();
  const stranger = await serve(t, (_request, response) => response.end("{}"));
  const noUpgrade = await serve(t, (_request, response) =>
    response.end(JSON.stringify(node.ready)),
  );
  const node = await startNode(t, {
    config: {
      announce: [closed, stranger, noUpgrade].map((port) => `/ip4/127.0.0.1/tcp/${port}/ws`),
      trackers: [`ws://127.0.0.1:${closed}`],
    },
    env,
  });
  t.match(await doctor("--repo", node.repo), {
    code: 1,
    "public URL": /^fail.*ECONNREFUSED.*\nfail.*other than this node.*\nfail.*pass on upgrades/,
    trackers: /^fail: .*ECONNREFUSED.* Check the URL/,
    backup: /^warn: None has been made/,
  });
});

t.test("for a stopped node it finds what would stop a start", needs("openssl"), async (t) => {
  const repo = await makeRepo(undefined, { passphrase });
  rmSync(join(repo, "keys/pkcs8/self.data"));
  const [taken, closed] = [
    await serve(t, (_request, response) => response.end()),
    await freePort(),
  ];
  const { tlsCert, tlsKey } = makeCertificate("old.test", { expired: true });
  const bootstrap = [taken, closed].map((port) => `ws://127.0.0.1:${port}`);
  const config = { repo, host: "127.0.0.1", port: taken, p2pPort: 0, tlsCert, tlsKey, bootstrap };
  const file = tempFile("node.toml", stringify({ ...config, trackers: [bootstrap[0]] }));
  t.match(await doctor("--config", file), {
    code: 1,
    node: /^fail: No node is running/,
    repo: /^fail: The key file .*self\.data is missing/,
    ports: `fail: Port ${taken} is already in use`,
    certificate: /^fail: .*expired on 2020-02-01\. Renew it/,
    bootstrap: /^ok: .* answers\.\nfail: .*ECONNREFUSED/,
    trackers: /^fail: .*Unexpected server response: 200/,
  });
});
