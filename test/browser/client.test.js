import { once } from "node:events";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import t from "tap";
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { startNode } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";

const LIBP2P_APP = `
  import { noise } from "@chainsafe/libp2p-noise";
  import { yamux } from "@chainsafe/libp2p-yamux";
  import { webSockets } from "@libp2p/websockets";
  import { createLibp2p } from "libp2p";
  export { ToolDb } from "tooldb-node/client/libp2p";
  export const libp2p = await createLibp2p({
    transports: [webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionGater: { denyDialMultiaddr: () => false },
  });`;

const STOCK_APP = `
  export { ToolDb } from "tool-db";
  export { default as userAdapter } from "@tool-db/ecdsa-user";
  export { default as networkAdapter } from "tooldb-node/adapter";`;

/** Stock needs Node's modules, and its own bundle has polyfills for them. Our code gets none. */
const FOR_STOCK = {
  alias: { "tool-db": "tool-db/bundle.js" },
  external: ["crypto"],
  define: { global: "window" },
};

/** An empty page on an origin of its own, with each app bundled as its author would. */
async function serveApps(t, apps) {
  const server = createServer(async ({ url }, response) => {
    if (!apps[url]) return response.setHeader("content-type", "text/html").end("<!doctype html>");
    const { outputFiles } = await build({
      stdin: { contents: apps[url], resolveDir: import.meta.dirname },
      ...{ bundle: true, format: "esm", write: false, logLevel: "error" },
      ...(apps[url] === STOCK_APP && FOR_STOCK),
    });
    response.setHeader("content-type", "text/javascript").end(outputFiles[0].text);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.teardown(() => server.close().closeAllConnections());
  return server.address().port;
}

t.test("a node serves the client in at most 35 KB", async (t) => {
  const url = `${(await startNode(t)).http}/client.js`;
  const response = await fetch(url);
  const { length } = gzipSync(await response.text());
  t.ok(length <= 35_000, `${length} bytes gzipped`);
  t.equal(Number(response.headers.get("content-length")), length);
  const headers = { "if-none-match": response.headers.get("etag") };
  t.equal((await fetch(url, { headers })).status, 304);
});

t.test("in a browser", needsChromium, async (t) => {
  const [node, browser, port] = await Promise.all([
    startNode(t, { config: { pow: 2 } }),
    launchBrowser(t),
    serveApps(t, { "/libp2p.js": LIBP2P_APP, "/stock.js": STOCK_APP }),
  ]);
  const wire = await connect(t, node);
  const open = (host = "127.0.0.1") => openPage(browser, `http://${host}:${port}/`);
  const where = { script: `${node.http}/client.js`, url: node.url, ws: node.ws, port: node.port };

  t.test("/client.js is all it takes, until an Ethereum account signs in", async (t) => {
    await wire.put(ethereumAuthor().record("ether", 1, { pow: 2 }));
    const page = await open();
    const fetched = [];
    page.on("request", (request) => fetched.push(new URL(request.url()).pathname));
    const read = await page.evaluate(async ({ script, url }) => {
      window.db = new (await import(script)).ToolDb({ peers: [url] });
      await window.db.signUp("ann", "secret");
      await window.db.signIn("ann", "secret");
      return window.db.getData("ether");
    }, where);
    t.same([read, fetched], [1, ["/client.js"]]);
    await page.evaluate(async () => {
      await window.db.keysSignIn(`0x${"1".padStart(64, "0")}`);
      await window.db.putData("signed", 2);
    });
    t.match(await wire.get("signed"), { a: "0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf" });
  });

  t.test("a forgery in a large reply is found, by workers or without them", async (t) => {
    const author = p256Author();
    const records = Array.from({ length: 300 }, (_, n) =>
      author.record(`bulk-${n}`, n, { pow: 2 }),
    );
    await Promise.all(records.map((record) => wire.put(record)));
    for (const policy of ["worker-src blob:", "worker-src 'none'"]) {
      const page = await open();
      const result = await page.evaluate(
        async ({ script, url, policy, real, forged }) => {
          const meta = { httpEquiv: "content-security-policy", content: policy };
          document.head.append(Object.assign(document.createElement("meta"), meta));
          const [{ parse }, { verify }] = [JSON, crypto.subtle];
          JSON.parse = (text) => parse(text.replace(real, forged));
          const seen = { errors: [], checkedHere: 0 };
          crypto.subtle.verify = (...all) => (seen.checkedHere++, verify.apply(crypto.subtle, all));
          const db = new (await import(script)).ToolDb({ peers: [url] });
          db.onError = ({ code, key }) => seen.errors.push(`${code} ${key}`);
          const { length } = await db.list("bulk-");
          return { ...seen, length };
        },
        { ...where, policy, real: records[7].s, forged: records[8].s },
      );
      const checkedHere = policy.includes("none") ? 300 : 0;
      t.same(result, { errors: ["InvalidSignature bulk-7"], length: 299, checkedHere });
    }
  });

  t.test("an anonymous write outlives a reload, and then gets its proof of work", async (t) => {
    const line = await startProxy(t, node);
    line.cut();
    const page = await open();
    const start = async ({ script, url, value }) => {
      const db = new (await import(script)).ToolDb({ peers: [url], maxRetryMs: 250 });
      if (value) db.putData("kept", value);
      return (await db.pendingWrites()).length;
    };
    t.equal(await page.evaluate(start, { ...where, url: line.url, value: "safe" }), 1);
    await page.reload();
    line.mend();
    await page.evaluate(start, { ...where, url: line.url });
    t.match(await until("the write", () => wire.get("kept")), { v: "safe", h: /^00/ });
  });

  t.test("the client connects over libp2p WebSockets", async (t) => {
    const page = await open();
    const result = await page.evaluate(async ({ ws }) => {
      const { ToolDb, libp2p } = await import("/libp2p.js");
      const db = new ToolDb({ libp2p, peers: [ws] });
      window.heard = new Promise((resolve) => db.addKeyListener("p2p-in", resolve));
      await db.subscribeData("p2p-");
      await db.putData("p2p-out", "hello");
      return libp2p.getConnections().map(({ remotePeer }) => String(remotePeer));
    }, where);
    t.same(result, [node.peerId]);
    t.match(await wire.get("p2p-out"), { v: "hello" });
    await wire.put(ethereumAuthor().record("p2p-in", "back", { pow: 2 }));
    t.match(await page.evaluate(() => window.heard), { v: "back" });
  });

  t.test("a stock client on the adapter and ours read each other's records", async (t) => {
    const page = await open();
    const read = await page.evaluate(async ({ script, url, port }) => {
      const ours = new (await import(script)).ToolDb({ peers: [url] });
      const { ToolDb, ...adapters } = await import("/stock.js");
      const theirs = new ToolDb({ ...adapters, pow: 2, peers: [{ host: "127.0.0.1", port }] });
      await theirs.ready;
      const heard = new Promise((resolve) => ours.addKeyListener("by-stock", resolve));
      await ours.subscribeData("by-stock");
      await ours.putData("by-us", "ours");
      await theirs.putData("by-stock", "theirs");
      return [(await heard).v, await theirs.getData("by-us", false, 20_000)];
    }, where);
    t.same(read, ["theirs", "ours"]);
  });

  t.test("RPC answers a page of another origin", async (t) => {
    const reply = await (
      await open()
    ).evaluate(async (url) => {
      const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "info" });
      const headers = { "content-type": "application/json" };
      return (await fetch(url, { method: "POST", headers, body })).json();
    }, `${node.http}/rpc`);
    t.equal(reply.result.peerId, node.peerId);
  });

  t.test("a page that is not secure is told what it lacks", async (t) => {
    const page = await open("plain.test");
    const start = async ({ script, url }) =>
      void new (await import(script)).ToolDb({ peers: [url] });
    await t.rejects(page.evaluate(start, where), /Serve it over https/);
  });
});
