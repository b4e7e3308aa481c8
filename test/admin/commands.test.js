import { statSync } from "node:fs";
import { join } from "node:path";
import { answer, command } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { makeCertificate } from "#support/certificates.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { needs } from "#support/programs.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;

const ann = p256Author();

t.test("a node that does not answer is given up on", async (t) => {
  const node = await startNode(t);
  node.child.kill("SIGSTOP");
  t.match(await command(node, "health"), { code: 1, stderr: /did not answer in 10 s/ });
});

t.test("status tells what the node is and has done", async (t) => {
  const node = await startNode(t);
  const client = await connect(t, node);
  await client.subscribe("a");
  const record = ann.record("a", 1);
  for (const data of [record, record, ann.record("b", 2), { ...ann.record("c", 3), v: 4 }]) {
    await client.put(data);
  }

  t.has(await answer(node, "status"), {
    ok: true,
    pid: node.child.pid,
    peerId: node.peerId,
    url: node.url,
    adminUrl: null,
    connections: { websocket: 1, libp2p: 0 },
    subscriptions: 1,
    deliveries: 1,
    puts: { Verified: 2, Duplicate: 1, InvalidHashNonce: 1 },
    refusals: [{ result: "InvalidHashNonce", key: "c", source: "client", from: "127.0.0.1" }],
    store: { keys: 2, records: 2 },
  });
  const { stdout } = await command(node, "status");
  t.match(stdout, node.tcp);
  t.match(stdout, /Clients +1 connection, 1 subscription, 1 delivery\n/);
  t.match(stdout, /Puts +2 Verified, 1 Duplicate, 1 InvalidHashNonce\n/);
  t.match(stdout, /Store +2 keys, [\d.]+ [KM]iB on disk/);
});

t.test("status keeps the latest refusals, and prints no control character", async (t) => {
  const node = await startNode(t);
  const client = await connect(t, node);
  const keys = Array.from({ length: 60 }, (_, n) => `${n}\u001b[2J\u009b2J`);
  for (const k of keys) await client.put({ k });

  const { stdout } = await command(node, "status", "--json");
  t.notMatch(stdout, /(?!\n)\p{Cc}/u);
  t.same(
    JSON.parse(stdout).refusals.map(({ key }) => key),
    keys.slice(10).reverse(),
  );
});

t.test("only the repo's owner can open the control socket", async (t) => {
  const node = await startNode(t, { wrapper: ["sh", "-c", 'umask 0 && exec "$@"', "sh"] });
  t.equal(statSync(join(node.repo, "control.sock")).mode & 0o777, 0o600);
});

t.test("the commands find the node by variable and by config file", async (t) => {
  const node = await startNode(t);
  const config = tempFile("config.toml", `repo = ${JSON.stringify(node.repo)}`);
  t.match((await cli(["status"], { env: { TOOLDB_REPO: node.repo } })).stdout, node.peerId);
  t.match((await cli(["status", "--config", config])).stdout, node.peerId);
});

const onLinux = { skip: process.platform !== "linux" && "only Linux has a way around the limit" };

t.test("a repo's path may be longer than a socket's", onLinux, async (t) => {
  const node = await startNode(t, { repo: join(tempDir(), "long".repeat(40)) });
  t.equal((await answer(node, "status")).peerId, node.peerId);
});

t.test("without a node, the commands say so", async (t) => {
  const node = await startNode(t);
  await node.stop("SIGKILL");
  const refusal = { code: 1, stdout: /^$/, stderr: /^error: No node is running on .*--repo\.\n$/ };
  for (const name of ["status", "reload", "health"]) t.match(await command(node, name), refusal);
  t.match(await command({ repo: join(tempDir(), "none") }, "status"), refusal);

  const again = await node.restart();
  t.has(await command(again, "health"), { code: 0 }, "a dead node's socket is replaced");
});

t.test("health finds the port, with TLS too", needs("openssl"), async (t) => {
  const { tlsCert, tlsKey } = makeCertificate("node.test");
  const node = await startNode(t, { args: ["--tls-cert", tlsCert, "--tls-key", tlsKey] });
  t.same(await answer(node, "health"), { ok: true, url: `https://127.0.0.1:${node.port}/healthz` });
});

t.test("health and status tell of a disk that takes no more", needs("prlimit"), async (t) => {
  const node = await startNode(t, { wrapper: ["prlimit", "--fsize=2000000"] });
  const client = await connect(t, node);
  // Upkeep's small probe still fits, so the failure lasts only while large puts keep coming.
  let filling = true;
  const filled = (async () => {
    for (let n = 0; filling; n++) await client.put(ann.record(`k${n}`, "x".repeat(300_000)));
  })();
  const failed = (name, sign) =>
    until(`${name} to tell`, async () => {
      const result = await command(node, name);
      return sign.test(result.stdout + result.stderr) && result;
    });
  t.equal((await failed("health", /cannot write/)).code, 1);
  t.equal((await failed("status", /It cannot write, and refuses puts/)).code, 0);
  filling = false;
  await filled;
});

t.test("put reads UTF-16 as the text that it is, and refuses what is no text", async (t) => {
  const { url } = await startNode(t);
  const put = (input) => cli(["put", "k", "-", "--url", url], { input });
  const little = (text) => Buffer.from(text, "utf16le");
  for (const [input, value] of [
    [little('{"a":1}\r\n'), { a: 1 }],
    [little("\ufeffgrüß\r\n日本\r\n"), "grüß\r\n日本"],
    [little("big").swap16(), "big"],
  ]) {
    await put(input);
    t.same(JSON.parse((await cli(["get", "k", "--url", url])).stdout), value);
  }
  t.match(await put(Buffer.from("a\0\0\0")), { code: 1, stderr: /not UTF-8 or UTF-16 text/ });
});
