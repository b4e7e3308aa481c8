import fc from "fast-check";
import t from "tap";
import { p256Author } from "#support/authors.js";
import { cli, startNode } from "#support/daemon.js";
import { SEED } from "#support/fuzz.js";
import { times } from "#support/limits.js";
import { holdings } from "#support/mesh.js";
import { connect } from "#support/wire.js";

const WRITERS = 4;
const WINDOW = 40;
const authors = times(WRITERS, p256Author);

/** New keys, overwrites, frozen claims and CRDT changes, small and large. */
function nthRecord(writer, n) {
  const author = authors[writer];
  const change = { t: "SET", k: `${writer}/${n}`, v: n, a: author.address, i: 0 };
  if (n % 10 === 0) return author.record(`doc/${n % 7}`, [change], { c: "MAP" });
  if (n % 10 === 1) return author.record(`==name/${writer}/${n}`, n);
  if (n % 10 < 5) return author.record(`shared/${n % 13}`, n);
  return author.record(`${writer}/${n}`, "x".repeat(n % 50 === 9 ? 50_000 : 100));
}

t.test("after SIGKILL under load, every acknowledged put is there", async (t) => {
  const acknowledged = [];
  let count = 0;
  let node = await startNode(t);
  for (const acks of fc.sample(fc.integer({ min: 1, max: 600 }), { seed: SEED, numRuns: 8 })) {
    const killAt = acknowledged.length + acks;
    const wires = await Promise.all(times(WRITERS, () => connect(t, node)));
    wires.forEach((wire, writer) => {
      const sent = new Map();
      const send = () => {
        const data = nthRecord(writer, count++);
        sent.set(wire.send({ type: "put", data }), data);
      };
      wire.socket.on("message", (text) => {
        const { id, ok } = JSON.parse(text);
        if (ok && acknowledged.push(sent.get(id)) === killAt) node.child.kill("SIGKILL");
        send();
      });
      times(WINDOW, send);
    });
    await Promise.all([node.exited, ...wires.map(({ closed }) => closed)]);
    t.match(await cli(["verify", "--repo", node.repo]), { code: 0 });

    node = await node.restart();
    const held = await holdings(await connect(t, node));
    const signatures = new Set(held.map(({ s }) => s));
    const newest = new Map(held.map(({ k, t }) => [k, t]));
    const lost = acknowledged.filter(({ k, t, s }) =>
      k.startsWith("shared/") ? !(newest.get(k) >= t) : !signatures.has(s),
    );
    t.same(
      lost.map(({ k }) => k),
      [],
      `none of ${acknowledged.length} is lost`,
    );
  }
});
