// What a host or a container may do to a node.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import t from "tap";
import { loadConfig } from "#src/config/load.js";
import { packageFile } from "#src/package.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { unlessRuns } from "#support/limits.js";
import { startPluginHost } from "#support/plugin.js";

const oneLine = (words) => ({ code: 1, stderr: new RegExp(`^error: [^\\n]*${words}[^\\n]*\\n$`) });

/** What Kubernetes sets for a service of this name. */
const links = (name) => ({
  [`${name}_SERVICE_HOST`]: "192.0.2.1",
  [`${name}_SERVICE_PORT`]: "80",
  [`${name}_SERVICE_PORT_HTTP`]: "80",
  [`${name}_PORT`]: "tcp://192.0.2.1:80",
  [`${name}_PORT_80_TCP`]: "tcp://192.0.2.1:80",
  [`${name}_PORT_80_TCP_PROTO`]: "tcp",
  [`${name}_PORT_80_TCP_PORT`]: "80",
  [`${name}_PORT_80_TCP_ADDR`]: "192.0.2.1",
});

t.test("the variables of a Kubernetes service are no settings", async (t) => {
  for (const name of ["TOOLDB", "TOOLDB_ADMIN", "TOOLDB_P2P", "TOOLDB_NODE", "TOOLDB_1"]) {
    t.strictSame(loadConfig({}, links(name)), loadConfig({}, {}), name);
  }
  t.equal(loadConfig({}, { ...links("TOOLDB"), TOOLDB_PORT: "81" }).port, 81);
  t.throws(() => loadConfig({}, { TOOLDB_PORT: "eighty" }), /TOOLDB_PORT must be/);
});

t.test("a running node", async (t) => {
  const { node, run } = await startPluginHost(t, { env: links("TOOLDB") });

  t.test("ignores an upgrade that it does not offer", async (t) => {
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" };
    const ask = async (method, path, body) => {
      const asking = request(node.http + path, { method, headers }).end(body);
      const [response] = await once(asking, "response");
      t.equal(response.statusCode, 200);
      return JSON.parse(await text(response));
    };
    const call = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "info" }) + " ".repeat(200_000);
    for (let again = 0; again < 2; again++) {
      t.equal((await ask("GET", "/info")).peerId, node.peerId);
      t.equal((await ask("POST", "/rpc", call)).result.peerId, node.peerId);
    }
  });

  t.test("leaves Node's own WebSocket to plugins", async (t) => {
    const seen = await run(() => globalThis.WebSocket && "on" in WebSocket.prototype);
    t.equal(seen, globalThis.WebSocket && false);
  });
});

t.test("a log that nobody reads costs its lines, and nothing else", async (t) => {
  const { node, run } = await startPluginHost(t, { config: { triggerDebouce: 0 } });
  // Each failure is a line of about a megabyte.
  const flood = () =>
    run((db) => {
      const id = db.addKeyListener("k", () => Promise.reject("x".repeat(1e6)));
      for (let line = 0; line < 5; line++) db.triggerKeyListener("k", {});
      db.removeKeyListener(id);
    });
  node.child.stdout.pause();
  await flood();
  t.equal((await fetch(`${node.http}/healthz`)).status, 200);
  node.child.stdout.resume();
  const { dropped } = await node.logs.take((line) => "dropped" in line);
  t.equal(dropped + node.logs.all.filter(({ err }) => err).length, 5, "each is written or counted");

  node.child.stdout.pause();
  await flood();
  // The pipe ends in half a line.
  node.child.stdout.removeAllListeners("data");
  node.child.kill("SIGTERM");
  t.same(await once(node.child, "exit"), [0, null]);
});

const stranger = ["unshare", "--map-user=54321", "env", "-u", "HOME"];
t.test("a user without a home", { skip: unlessRuns(...stranger, "true") }, async (t) => {
  const options = { wrapper: stranger };
  t.match(await cli(["start"], options), oneLine("no home folder.*--repo"));
  t.match(await cli(["start", "--repo", "~/repo"], options), oneLine("no home folder"));
  const { url } = await startNode(t, options);
  const put = ["put", "k", "1", "--url", url];
  t.match(await cli(put, options), oneLine("no home folder.*XDG_CONFIG_HOME"));
  t.match(await cli(put, { ...options, env: { XDG_CONFIG_HOME: tempDir() } }), { code: 0 });
});

t.test("a system that is not supported gets one line", async (t) => {
  const posing = (code) => ({ nodeArgs: ["--require", tempFile("pose.cjs", code)] });
  const start = ["start", "--repo", tempDir(), "--host", "127.0.0.1", "--port", 0, "--p2p-port", 0];
  for (const value of ["18.20.4", "20.18.0", "21.7.3"]) {
    const node = posing(`Object.defineProperty(process.versions, "node", { value: "${value}" })`);
    t.match(await cli(start, node), oneLine(`Node ${value} cannot run`));
  }
  const arm = posing(`Object.defineProperty(process, "arch", { value: "arm" })`);
  t.match(await cli(start, arm), oneLine("needs x64 or arm64"));
  // The loader fails as it does for a library that wants a later glibc.
  const old = posing(`const { dlopen } = process; process.dlopen = (to) => dlopen(to, __filename)`);
  t.match(await cli(start, old), oneLine("glibc 2.34"));
});

t.test("the bundle comes with the notices of its packages", async (t) => {
  const notices = readFileSync(packageFile("dist/bundle/NOTICES.txt"), "utf8");
  for (const name of ["libp2p", "@noble/hashes", "pino", "sonic-boom"]) {
    t.match(notices, `Package: ${name} `);
  }
  t.match(notices, readFileSync(packageFile("node_modules/ws/LICENSE"), "utf8").trim());
  t.match(notices, "Apache License");
});
