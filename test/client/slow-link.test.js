import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { pipeline } from "node:stream/promises";
import t from "tap";
import { startNode } from "#support/daemon.js";
import { app } from "./app.js";

/** About 250 kB/s, behind buffers that take a whole record at once. */
async function* trickle(source) {
  for await (const chunk of source) {
    for (let at = 0; at < chunk.length; at += 5000) yield sleep(20, chunk.subarray(at, at + 5000));
  }
}

t.test("a transfer that takes longer than all the client's patience still ends", async (t) => {
  const node = await startNode(t);
  let connections = 0;
  const server = createServer((client) => {
    connections++;
    const upstream = connect(node.port, "127.0.0.1");
    pipeline(client, trickle, upstream).catch(() => {});
    pipeline(upstream, trickle, client).catch(() => {});
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.teardown(() => server.close());
  const url = `ws://127.0.0.1:${server.address().port}`;
  const db = await app(t, { url }, { heartbeatMs: 500, requestMs: 2000 });

  const value = 'é"😀'.repeat(20_000) + "x".repeat(750_000);
  await db.putData("large", value);
  const reader = await app(t, { url }, { heartbeatMs: 500, requestMs: 2000 });
  t.ok((await reader.getData("large")) === value);
  t.equal(connections, 2);
});
