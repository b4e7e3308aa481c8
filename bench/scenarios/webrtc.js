// The same load over data channels and over WebSockets. A WebRTC peer keeps a tracker socket too.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startNode } from "#support/daemon.js";
import { bounded, webRtcLink } from "../lib/link.js";
import { privateMemory, rounds, timed } from "../lib/measure.js";
import { connect, Driver, message, subscribe } from "../lib/node.js";
import { presign, RECORDS, team } from "../lib/workload.js";

/** V8 starts to give memory back up to 100 s after a busy spell, and the node then trims it. */
const IDLE_MS = 130_000;

export default async function webrtc(bench) {
  const { report, check, count } = bench;
  const idle = async (node) => (await sleep(count(IDLE_MS)), privateMemory(node));
  const start = () => startNode(bench, { args: ["--webrtc-port", 0] });
  const authors = team();

  async function gather(open) {
    const links = [];
    while (links.length < count(200)) links.push(await open());
    return links;
  }

  for (const [name, open] of Object.entries({ WebSocket: connect, WebRTC: webRtcLink })) {
    const node = await start();
    const before = await idle(node);
    const links = await gather(() => open(bench, node));
    const each = ((await idle(node)) - before) / links.length;
    report.figure(`${name}: memory for each of 200 peers`, each / 1000, "KB");

    const driver = Object.assign(new Driver(), { node, links });
    const puts = await rounds(() => driver.put(presign(authors, count(RECORDS))));
    report.figure(`${name}: CPU per put`, puts.cpu / check, "checks");

    const writer = await connect(bench, node);
    await Promise.all(links.map((link) => subscribe(link, ["room-"])));
    const deliveries = await rounds(() => {
      const records = presign(authors, count(500), "room-");
      const arrivals = links.map((link) => {
        let left = records.length;
        return new Promise((resolve) => (link.onMessage = (data) => --left === 0 && resolve(data)));
      });
      return timed(node, records.length * links.length, async () => {
        writer.sendAll(records.map((data) => message("put", { data })));
        for (const last of await bounded(Promise.all(arrivals), "deliveries")) {
          assert.equal(JSON.parse(last).data.s, records.at(-1).s);
        }
      });
    });
    report.figure(`${name}: CPU per delivery`, deliveries.cpu / check, "checks");
    for (const link of links) link.close();
  }

  const node = await start();
  const comeAndGo = async () => {
    for (const link of await gather(() => webRtcLink(bench, node))) link.close();
  };
  await comeAndGo();
  const warm = await idle(node);
  report.figure("memory after 200 WebRTC peers have left", warm / 1e6, "MB");
  for (let wave = 0; wave < 10; wave++) await comeAndGo();
  report.figure("after 2,000 more", (await idle(node)) / warm, "×", { atMost: 1.1 });
}
