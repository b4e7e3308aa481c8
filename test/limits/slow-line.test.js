// A line on which one record takes longer than the node waits for an answer to its pings.
import { once } from "node:events";
import { connect as dial, createServer } from "node:net";
import t from "tap";
import { WebSocket } from "ws";
import { p256Author } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { putAll, times } from "#support/limits.js";
import { Arrivals } from "#support/wait.js";
import { connect, TRANSPORTS } from "#support/wire.js";

const BYTES_PER_TICK = 15_000;

/** Takes all that comes, as a buffer on the way does, and passes it on at 150 kB/s. */
function trickle(from, to) {
  let held = Buffer.alloc(0);
  const timer = setInterval(() => {
    to.write(held.subarray(0, BYTES_PER_TICK));
    held = held.subarray(BYTES_PER_TICK);
  }, 100);
  from.on("data", (chunk) => (held = Buffer.concat([held, chunk]))).on("error", () => {});
  from.on("close", () => (clearInterval(timer), to.destroy()));
}

async function slowLine(t, node, transport) {
  const real = transport === "libp2p-tcp" ? node.p2pPort : node.port;
  const server = createServer((client) => {
    const upstream = dial(real, "127.0.0.1");
    trickle(client, upstream);
    trickle(upstream, client);
  }).listen(0, "127.0.0.1");
  t.teardown(() => server.close());
  await once(server, "listening");
  const via = (address) => address.replace(new RegExp(`\\b${real}\\b`), server.address().port);
  return connect(t, { url: via(node.url), tcp: via(node.tcp), ws: via(node.ws) }, { transport });
}

const ann = p256Author();
const node = await startNode(t, { config: { limits: { pingIntervalMs: 1900 } } });
const large = "é".repeat(450_000);
const keys = times(45, (n) => `small-${n}`);
await putAll(await connect(t, node), [
  ann.record("large", large),
  ...keys.map((key) => ann.record(key, "x".repeat(20_000))),
]);

t.jobs = 10;
for (const transport of TRANSPORTS) {
  t.test(`a large put ends, over ${transport}`, async (t) => {
    const wire = await slowLine(t, node, transport);
    t.equal(await wire.result(ann.record(transport, large)), "Verified");
  });

  t.test(`a large read ends, over ${transport}`, async (t) => {
    const wire = await slowLine(t, node, transport);
    t.ok((await wire.get("large")).v === large);
  });
}

t.test("many small reads end", async (t) => {
  const wire = await slowLine(t, node, "websocket");
  const replies = await Promise.all(keys.map((key) => wire.request({ type: "get", key })));
  t.same(
    replies.map(({ data }) => data.k),
    keys,
  );
});

t.test("a client whose pongs are held up gets fewer pings than make `ws` hang up", async (t) => {
  const patient = await startNode(t);
  await putAll(await connect(t, patient), [ann.record("large", large)]);
  const socket = new WebSocket(patient.url, { autoPong: false });
  t.teardown(() => socket.terminate());
  const replies = new Arrivals();
  let pings = 0;
  socket.on("ping", () => pings++).on("message", (reply) => replies.push(reply));
  await once(socket, "open");
  async function read(count) {
    for (let id = 0; id < count; id++) {
      socket.send(JSON.stringify({ type: "get", id: `${id}`, to: [], key: "large" }));
      t.ok(JSON.parse(await replies.take()).data.v === large);
    }
  }
  await read(6);
  t.ok(pings >= 40 && pings < 45, `${pings} pings`);
  for (; pings > 0; pings--) socket.pong();
  await read(1);
  t.ok(pings >= 14, "and more once it has answered");
});
