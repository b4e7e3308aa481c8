import { libp2pPeer } from "#support/libp2p.js";
import { identify } from "@libp2p/identify";
import { p256Author } from "#support/authors.js";
import { putAll, times } from "#support/limits.js";
import { connect } from "#support/wire.js";

const AT_ONCE = 8;
/** The authors that write over one connection. */
const CROWD = 100;

/** Runs `work` with a stand-in for a test, and then undoes what it set up. */
export async function scoped(work) {
  const undos = [];
  try {
    return await work({ teardown: (undo) => undos.unshift(undo) });
  } finally {
    for (const undo of undos) await undo();
  }
}

async function repeat(count, work) {
  let next = 0;
  const worker = async () => {
    while (next < count) await scoped((t) => work(t, next++));
  };
  await Promise.all(times(AT_ONCE, worker));
}

/** Clients come, subscribe and go, half of them without a word. Each has a peer id of its own. */
export function cycle(node, transport, count) {
  return repeat(count, async (t, n) => {
    const services = { identify: identify() };
    const peer = transport === "websocket" ? undefined : await libp2pPeer(t, { services });
    const wire = await connect(t, node, { transport, peer });
    await wire.subscribe(`room/${Math.random()}/`);
    if (n % 2 === 0) return peer?.getConnections()[0].abort(new Error("gone"));
    await (wire.socket ?? wire.stream).close();
    await wire.closed;
  });
}

export function write(node, authors, putsEach) {
  return repeat(Math.ceil(authors / CROWD), async (t, n) => {
    const wire = await connect(t, node);
    const crowd = times(Math.min(CROWD, authors - n * CROWD), p256Author);
    for (let put = 0; put < putsEach; put++) {
      const note = (author) =>
        author.record(author.privateKey(put), "x".repeat(200), { t: Date.now() });
      const refusal = (await putAll(wire, crowd.map(note))).find((code) => code !== "Verified");
      if (refusal) throw new Error(`a put was answered with ${refusal}`);
    }
  });
}
