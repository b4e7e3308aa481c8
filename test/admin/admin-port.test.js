import { statSync } from "node:fs";
import { answer, request, scrape, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { makeCertificate } from "#support/certificates.js";
import { cli, startNode, tempDir } from "#support/daemon.js";
import { needs } from "#support/programs.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;

const ann = p256Author();
const ROUTES = ["/", "/metrics", "/api/status", "/api/history", "/api/keys", "/api/record"];

t.test("the admin port is off by default, and prom-client is then not loaded", async (t) => {
  const plugin = `
    import { Session } from "node:inspector/promises";
    export default (db) => void db.addServerFunction("loaded", async () => {
      const session = new Session();
      const scripts = [];
      session.connect();
      session.on("Debugger.scriptParsed", ({ params }) => scripts.push(params));
      await session.post("Debugger.enable");
      const searches = scripts
        .filter(({ url }) => url.includes("/dist/"))
        .map(({ scriptId }) => session.post("Debugger.searchInContent", { scriptId, query: "nodejs_eventloop_lag" }));
      return (await Promise.all(searches)).some(({ result }) => result.length > 0);
    });`;
  const [plain, watched] = await Promise.all([
    startNode(t, { plugin }),
    startWatched(t, { plugin }),
  ]);
  const loaded = async (node) =>
    (await (await connect(t, node)).request({ type: "function", function: "loaded" })).return;
  t.same([await loaded(plain), await loaded(watched)], [false, true]);
  t.equal((await answer(plain, "status")).adminUrl, null);
  t.match(watched.admin, /^http:\/\/127\.0\.0\.1:\d+$/);
  for (const route of ROUTES.slice(1)) {
    t.equal((await request(watched.http + route)).status, 404, `${route} is not public`);
  }
});

t.test("the metrics count what happens", async (t) => {
  const node = await startWatched(t);
  const [writer, reader] = [
    await connect(t, node),
    await connect(t, node, { transport: "libp2p-tcp" }),
  ];
  await reader.subscribe("a");
  const records = [ann.record("a1", 1), ann.record("a2", 2), ann.record("b", 3)];
  for (const data of [...records, records[0], { k: "x" }]) await writer.put(data);

  await scrape(node);
  const metrics = await scrape(node);
  t.has(metrics, {
    'tooldb_puts_total{result="Verified"}': 3,
    'tooldb_puts_total{result="Duplicate"}': 1,
    'tooldb_puts_total{result="InvalidData"}': 1,
    'tooldb_puts_total{result="StoreFull"}': 0,
    'tooldb_connections{transport="websocket"}': 1,
    'tooldb_connections{transport="libp2p"}': 1,
    tooldb_subscriptions: 1,
    tooldb_deliveries_total: 2,
    tooldb_commit_duration_seconds_count: 3,
    tooldb_store_keys: 3,
    tooldb_store_bytes: records.map((record) => JSON.stringify(record)).join("").length,
    tooldb_store_file_bytes: statSync(`${node.repo}/records/data.mdb`).size,
    tooldb_store_writable: 1,
    tooldb_last_reload_successful: 1,
  });
  t.ok(metrics.tooldb_commit_duration_seconds_sum > 0);
  t.ok(metrics.process_resident_memory_bytes > 0);
  t.notOk("tooldb_certificate_expiry_timestamp_seconds" in metrics);

  writer.socket.close();
  await until("the gauge to fall", async () => {
    return (await scrape(node))['tooldb_connections{transport="websocket"}'] === 0;
  });
});

t.test("the metrics tell when the certificate expires", needs("openssl"), async (t) => {
  const { tlsCert, tlsKey } = makeCertificate("old.test", { expired: true });
  const node = await startWatched(t, { config: { tlsCert, tlsKey } });
  t.equal(
    (await scrape(node)).tooldb_certificate_expiry_timestamp_seconds,
    Date.UTC(2020, 1) / 1000,
  );
});

t.test("nothing that a client sends becomes a label", async (t) => {
  const node = await startWatched(t);
  const mark = "zzmark";
  const client = await connect(t, node, {
    ping: { clientId: mark },
    origin: `https://${mark}.test`,
  });
  await client.subscribe(mark);
  await client.put(ann.record(mark, mark));
  await client.put({ ...ann.record(mark, mark), c: mark });
  await client.request({ type: "function", function: mark });
  await request(`${node.admin}/${mark}`);
  const { body, headers } = await request(`${node.admin}/metrics`);
  t.match(headers["content-type"], "text/plain; version=0.0.4");
  t.match(body, 'result="InvalidData"');
  t.notMatch(body, new RegExp(`${mark}|${ann.address}|127\\.0\\.0\\.1`));
});

t.test("the admin port only reads, and only under a name that is safe", async (t) => {
  const node = await startWatched(t);
  const { port } = new URL(node.admin);
  const statusFor = async (route, host) =>
    (await request(node.admin + route, { headers: { host } })).status;

  for (const route of ROUTES) {
    for (const method of ["POST", "PUT", "DELETE"]) {
      t.equal((await request(node.admin + route, { method })).status, 405, `${method} ${route}`);
    }
    t.equal(await statusFor(route, `rebound.test:${port}`), 403);
    const { status, headers } = await request(node.admin + route);
    t.equal(status, 200);
    t.match(headers["content-security-policy"], /^default-src 'none'; script-src 'self';/);
    t.notMatch(headers["content-security-policy"], /unsafe|\*|https?:/);
    t.notOk(headers["access-control-allow-origin"]);
  }
  for (const host of ["localhost", "LOCALHOST:1234", "127.0.0.1", "[::1]:9090"]) {
    t.equal(await statusFor("/", host), 200, host);
  }
  for (const host of ["localhost.rebound.test", "127.0.0.1.test", "localhost:1@a.test", "[a]"]) {
    t.equal(await statusFor("/", host), 403, host);
  }
  for (const path of ["/assets/../package.json", "/assets/%2e%2e/package.json", "/reload"]) {
    t.equal((await request(node.admin, { path })).status, 404, path);
  }
});

t.test("on every address, as in a container, only the metrics take any name", async (t) => {
  const node = await startWatched(t, { args: ["--admin-host", "0.0.0.0"] });
  await node.logs.take(({ msg }) => msg.includes("has no password"));
  const admin = `http://127.0.0.1:${new URL(node.admin).port}`;
  for (const route of ROUTES) {
    const { status } = await request(admin + route, { headers: { host: "node1.test" } });
    t.equal(status, route === "/metrics" ? 200 : 403, route);
  }
});

t.test("keys are read a page at a time, whatever is in them", async (t) => {
  const node = await startWatched(t);
  const client = await connect(t, node);
  const keys = Array.from({ length: 51 }, (_, n) => `a&b=/../ +%#é${100 + n}`);
  await Promise.all([...keys, "b"].map((key) => client.put(ann.record(key, key))));
  const read = async (route, params) =>
    (await fetch(`${node.admin}/api/${route}?${new URLSearchParams(params)}`)).json();

  t.same(await read("keys", { prefix: "a&" }), { keys: keys.slice(0, 50), more: true });
  t.same(await read("keys", { prefix: "a&", after: keys[49] }), { keys: [keys[50]], more: false });
  t.same(await read("keys", { prefix: "a".repeat(5000) }), { keys: [], more: false });
  t.has(await read("record", { key: keys[7] }), { v: keys[7], a: ann.address });
  t.equal(await read("record", { key: "missing" }), null);
});

t.test("a busy admin port stops the start, and an open one does not delay the stop", async (t) => {
  const node = await startWatched(t);
  const ports = ["--port", 0, "--p2p-port", 0, "--admin-port", new URL(node.admin).port];
  t.match(await cli(["start", "--repo", tempDir(), "--host", "127.0.0.1", ...ports]), {
    code: 1,
    stderr: /already in use.*--admin-port/,
  });
  await scrape(node);
  t.equal(await node.stop(), 0);
});
