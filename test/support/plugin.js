// Runs pieces of a test inside a node, as its plugin.
import { startNode } from "./daemon.js";
import { connect } from "./wire.js";

function host(db) {
  const shared = {};
  db.addServerFunction("run", ({ source, input }) =>
    new Function(`return ${source}`)()(db, input, shared),
  );
}

/**
 * Starts a node and connects to it. `run(fn, input)` calls `fn(db, input, shared)` in the node and
 * gives its result. `fn` needs nothing from around it; `shared` lasts from one call to the next.
 */
export async function startPluginHost(t, options) {
  const node = await startNode(t, { ...options, plugin: host });
  const control = await connect(t, node);
  async function run(fn, input) {
    const args = { source: String(fn), input };
    const reply = await control.request({ type: "function", function: "run", args });
    if (reply.code !== "OK") throw new Error(reply.return);
    return reply.return;
  }
  return { node, run, wire: await connect(t, node) };
}
