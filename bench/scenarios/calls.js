// A plugin's functions, through our client: plain calls, signed calls, and streams.
import assert from "node:assert/strict";
import { ToolDb } from "#src/client/index.js";
import { startNode } from "#support/daemon.js";
import { rounds, timed } from "../lib/measure.js";
import { times } from "../lib/workload.js";

const CHUNK_BYTES = 64 * 1024;

function plugin(db) {
  db.addServerFunction("who", (_args, { account }) => account);
  db.addServerFunction("values", async function* ({ count, bytes }) {
    for (let n = 0; n < count; n++) yield bytes ? Buffer.alloc(bytes) : n;
  });
}

export default async function calls(bench) {
  const { report, count } = bench;
  const node = await startNode(bench, { plugin });
  const db = new ToolDb({ peers: [node.url] });
  bench.teardown(() => db.close());
  const rate = async (units, job) => (await rounds(() => timed(node, units, job))).rate;

  for (const signed of [false, true]) {
    const call = async () => {
      const reply = await db.doFunction("who", null, { signed });
      assert.deepEqual(reply, {
        code: "OK",
        return: signed ? db.userAccount.getAddress() : undefined,
      });
    };
    const callMany = () => Promise.all(times(count(5000), call));
    report.figure(
      `${signed ? "signed" : "plain"} calls of one client`,
      await rate(count(5000), callMany),
      "/s",
    );
  }

  const stream = (args) =>
    rate(args.count, async () => {
      let left = args.count;
      for await (const value of db.streamFunction("values", args)) {
        assert.equal(args.bytes ? value.length : value, args.bytes ?? args.count - left);
        left--;
      }
      assert.equal(left, 0);
    });
  report.figure("small values of one stream", await stream({ count: count(200_000) }), "/s");
  const chunks = await stream({ count: count(1000), bytes: CHUNK_BYTES });
  report.figure("bytes of one stream", (chunks * CHUNK_BYTES) / 1e6, "MB/s");
}
