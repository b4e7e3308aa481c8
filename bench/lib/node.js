// Drives a tooldb-node daemon, and checks every answer.
import assert from "node:assert/strict";
import { callControl } from "#src/admin/control-socket.js";
import { repoPaths } from "#src/repo/layout.js";
import { startNode } from "#support/daemon.js";
import { until } from "#support/wait.js";
import { libp2pLink, webSocketLink } from "./link.js";
import { timed } from "./measure.js";
import { CONNECTIONS, deal, times } from "./workload.js";

const PATIENCE_MS = 300_000;

let lastId = 0;

export const message = (type, fields) =>
  JSON.stringify({ type, id: `m${++lastId}`, to: [], ...fields });

export async function connect(bench, node, transport = "websocket") {
  const link = await (transport === "libp2p"
    ? libp2pLink(bench, node.tcp)
    : webSocketLink(bench, node.url));
  await link.exchange([message("ping")]);
  return link;
}

/** Resolves once the node has the subscriptions. */
export async function subscribe(link, prefixes) {
  link.sendAll(prefixes.map((key) => message("subscribe", { key })));
  const [reply] = await link.exchange([message("ping")]);
  assert.equal(JSON.parse(reply).type, "pong");
}

export const status = (node) => callControl(repoPaths(node.repo).control, "status");

export function reaches(node, what, test) {
  return until(what, async () => test(await status(node)), PATIENCE_MS);
}

export const holds = (node, total) =>
  reaches(node, "the records", ({ store }) => store.records >= total);

export class Driver {
  /** A new node, with default settings but for `options.config`, and connections to it. */
  static async start(bench, { transport, ...options } = {}) {
    return Driver.attach(bench, await startNode(bench, options), transport);
  }

  static async attach(bench, node, transport) {
    const links = await Promise.all(times(CONNECTIONS, () => connect(bench, node, transport)));
    return Object.assign(new Driver(), { node, links });
  }

  /** Times the puts up to their last acknowledgement, and then reads every record back. */
  async put(records, expected = "Verified") {
    const timing = await this.#ask(records.map((data) => message("put", { data })));
    for (const ack of timing.replies) assert.equal(ack.result, expected, ack.message);
    await this.get(records);
    return timing;
  }

  async get(records) {
    const timing = await this.#ask(records.map(({ k }) => message("get", { key: k })));
    const held = new Map(timing.replies.map(({ data }) => [data.k, data]));
    for (const record of records) assert.equal(held.get(record.k).s, record.s);
    return timing;
  }

  async query(prefixes) {
    const timing = await this.#ask(prefixes.map((key) => message("query", { key })));
    for (const { keys } of timing.replies) assert.ok(keys.length > 0);
    return timing;
  }

  async #ask(texts) {
    const hands = deal(texts, this.links.length);
    const sends = this.links.map((link, index) => link.prepare(hands[index]));
    const { result, ...timing } = await timed(this.node, texts.length, () =>
      Promise.all(
        this.links.map((link, index) => link.exchange(hands[index], undefined, sends[index])),
      ),
    );
    return { ...timing, replies: result.flat().map((reply) => JSON.parse(reply)) };
  }
}
