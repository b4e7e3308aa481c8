// Drives the stock server. It sends no acknowledgement, and answers for a record once per client.
import { setTimeout as sleep } from "node:timers/promises";
import { p256Author, sha256 } from "#support/authors.js";
import { bounded, webSocketLink } from "./link.js";
import { cpuTime } from "./measure.js";
import { message } from "./node.js";
import { startPeerServer } from "./peers.js";
import { CONNECTIONS, deal, times } from "./workload.js";

const POLL_MS = 50;

async function connect(bench, { url }) {
  const link = await webSocketLink(bench, url);
  const { address, signHash } = p256Author();
  const peer = { topic: "tool-db-default", timestamp: Date.now(), host: "127.0.0.1", port: 0 };
  const sig = signHash(sha256(`${peer.topic}-${peer.timestamp}-${peer.host}:${peer.port}`));
  const ping = { clientId: address.slice(-20), isServer: false, peer: { ...peer, address, sig } };
  await link.exchange([message("ping", ping)]);
  return link;
}

export async function startStock(bench) {
  const server = await startPeerServer(bench, "stock-server.js");
  const [reader, ...writers] = await Promise.all(
    times(CONNECTIONS + 1, () => connect(bench, server)),
  );
  const keysUnder = async (key) =>
    JSON.parse(await reader.exchange([message("query", { key })])).keys;

  /** The clock stops at the first moment from which all records turn out to be stored. */
  async function put(records) {
    const texts = records.map((data) => message("put", { data }));
    const sends = deal(texts, CONNECTIONS).map((hand, index) => writers[index].prepare(hand));
    const [cpu, started] = [cpuTime(server), performance.now()];
    for (const send of sends) send();
    for (const { k } of records.slice(-CONNECTIONS)) {
      while (!(await keysUnder(k)).includes(k)) await sleep(POLL_MS);
    }
    for (;;) {
      const rate = (records.length * 1000) / (performance.now() - started);
      const timing = { rate, cpu: (cpuTime(server) - cpu) / records.length };
      const stored = new Set(await keysUnder(":"));
      if (records.every(({ k }) => stored.has(k))) return timing;
    }
  }
  return { stop: server.stop, put: (records) => bounded(put(records), "the stock server") };
}
