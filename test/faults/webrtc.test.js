import { scrape, startWatched } from "#support/admin.js";
import { preloaded, withCompiler } from "#support/preload.js";
import { connectRtc } from "#support/swarm.js";
import { until } from "#support/wait.js";
import t from "tap";

t.test("a node outlives peers that leave while its threads are slow", withCompiler, async (t) => {
  // With the second variable, glibc overwrites what is freed.
  const env = { ...preloaded("slow-threads"), MALLOC_PERTURB_: 165 };
  const node = await startWatched(t, { args: ["--webrtc-port", 0], env });
  const channels = async () => (await scrape(node))['tooldb_connections{transport="webrtc"}'];
  for (let round = 0; round < 5; round++) {
    const peers = await Promise.all(Array.from({ length: 20 }, () => connectRtc(t, node)));
    for (const peer of peers) peer.connection.close();
    await until("all to have left", async () => (await channels()) === 0);
  }
  t.equal(await node.stop(), 0);
});
