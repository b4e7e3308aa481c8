// A TCP proxy on loopback: the line between a client and its node, which a test can break.
import { once } from "node:events";
import { connect, createServer } from "node:net";

export async function startProxy(t, node) {
  const pairs = new Set();
  let open = true;
  const server = createServer((client) => {
    proxy.attempts++;
    client.on("error", () => {});
    if (!open) return client.destroy();
    const upstream = connect(node.port, "127.0.0.1").on("error", () => {});
    const pair = { client, upstream };
    pairs.add(pair);
    client.pipe(upstream).pipe(client);
    client.on("data", (chunk) => (proxy.sentBytes += chunk.length));
    upstream.on("data", (chunk) => (proxy.received += chunk));
    upstream.on("close", () => client.destroy());
    client.on("close", () => pairs.delete(pair) && upstream.destroy());
  }).listen(0, "127.0.0.1");
  await once(server, "listening");

  const { port } = server.address();
  const proxy = {
    port,
    url: `ws://127.0.0.1:${port}`,
    attempts: 0,
    sentBytes: 0,
    /** All that the node has sent. Its frames are not masked, so they can be searched. */
    received: "",
    /** Ends every connection, and lets no new one through until `mend`. */
    cut() {
      open = false;
      for (const { client } of pairs) client.destroy();
    },
    mend: () => void (open = true),
    /** From now on, what the node sends on the open connections is lost. */
    deafen() {
      for (const { client, upstream } of pairs) upstream.unpipe(client).resume();
    },
  };
  t.teardown(() => (proxy.cut(), server.close()));
  return proxy;
}
