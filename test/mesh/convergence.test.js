// Real stores and pipelines, joined by a network that exists only in this file.
import { deepStrictEqual, equal } from "node:assert";
import fc from "fast-check";
import { pino } from "pino";
import t from "tap";
import { loadConfig } from "#src/config/load.js";
import { CatchUp } from "#src/mesh/catch-up.js";
import { Holdings } from "#src/mesh/holdings.js";
import { Intake } from "#src/mesh/intake.js";
import { ClusterKey, Parcels } from "#src/mesh/parcels.js";
import { MeshStats } from "#src/mesh/stats.js";
import { Relay } from "#src/relay/relay.js";
import { Store } from "#src/store/store.js";
import { p256Author } from "#support/authors.js";
import { tempDir } from "#support/daemon.js";

const NODES = 4;
const START = 1.7e12;
const authors = [p256Author(), p256Author(), p256Author()];
const cluster = await ClusterKey.derive("a secret", "a topic");
const config = loadConfig({ threads: "0" }, {});

class Node {
  pulls = new Map();
  stats = new MeshStats();

  constructor(network) {
    this.store = new Store(tempDir(), "create");
    const log = pino({ level: "silent" });
    this.relay = new Relay({ store: this.store, log, now: () => network.now }, config);
    this.parcels = new Parcels(this.store.disk, cluster);
    this.holdings = new Holdings(this.store, this.parcels);
    this.intake = new Intake({
      ...this,
      onForgery: () => network.accusations++,
      onEarlierClaim: () => {
        this.holdings.era++;
        for (const pull of this.pulls.values()) pull.forget();
      },
    });
  }

  take(parcel) {
    return this.intake.take({ id: "peer", conflicts: 0 }, parcel);
  }

  get state() {
    const { disk } = this.store;
    return [...disk.scan("")].map(([key, heads]) => [key, heads.map(({ id }) => id)]);
  }
}

/** The nodes stand in a line, and each talks to its neighbours only. */
class Network {
  now = START;
  accusations = 0;
  nodes = Array.from({ length: NODES }, () => new Node(this));
  cut = new Set();
  inTransit = [];
  /** How many more replies get through before a link breaks. */
  budget = Infinity;

  constructor() {
    this.nodes.forEach((node, at) => {
      node.store.on("commit", (stored) => {
        for (const { entry } of stored) {
          const parcel = JSON.parse(node.parcels.pack(entry.json));
          for (const to of this.neighbours(at)) this.inTransit.push({ to, parcel });
        }
      });
    });
  }

  neighbours(at) {
    return [at - 1, at + 1].filter((to) => this.nodes[to] && !this.cut.has(Math.min(at, to)));
  }

  async pull(at, from) {
    const [node, { holdings }] = [this.nodes[at], this.nodes[from]];
    const carry = async (reply) => {
      if (this.budget-- <= 0) throw new RangeError("lost");
      return reply;
    };
    const remote = {
      root: () => carry(holdings.root()),
      describe: (asks) => carry(asks.map((ask) => holdings.describe(ask))),
      fetch: (items) => carry(JSON.parse(holdings.fetch(items.slice(0, 3), Infinity))),
    };
    const take = (parcel) => node.take(parcel);
    const components = { items: node.store.items, remote, take, fetching: new Map(), now: () => 0 };
    if (!node.pulls.has(from)) node.pulls.set(from, new CatchUp(components));
    await node.pulls.get(from).round();
  }
}

const node = fc.nat(NODES - 1);
const step = (kind, weight, fields) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});
const steps = fc.oneof(
  step("write", 6, {
    node,
    author: fc.constantFrom(...authors),
    key: fc.constantFrom("public", "private", "==name", "==name", "==other", "doc"),
    age: fc.nat(5),
    changes: fc.option(fc.subarray([{ a: 1 }, { b: 2 }, { c: 3 }]), { freq: 2 }),
  }),
  step("deliver", 3, { index: fc.nat() }),
  step("lose", 3, { index: fc.nat() }),
  step("toggle", 1, { link: fc.nat(NODES - 2) }),
  step("pull", 3, { node, budget: fc.nat(6) }),
);

async function run(network, claims, { kind, ...step }) {
  network.now++;
  if (kind === "write") {
    const { author, changes } = step;
    const key = step.key === "private" ? author.privateKey("name") : step.key;
    const options = { t: START - step.age, c: changes && "MAP" };
    const record = author.record(key, changes ?? network.now, options);
    await network.nodes[step.node].relay.put(record, { kind: "client", id: "client" });
    if (key.startsWith("==") && !claims.has(key)) claims.set(key, author.address);
  } else if (kind === "toggle") {
    if (!network.cut.delete(step.link)) network.cut.add(step.link);
  } else if (kind === "pull") {
    network.budget = step.budget;
    for (const from of network.neighbours(step.node)) {
      await network.pull(step.node, from).catch((error) => equal(error.message, "lost"));
    }
  } else {
    const [message] = network.inTransit.splice(step.index % network.inTransit.length, 1);
    if (message && kind === "deliver") await network.nodes[message.to].take(message.parcel);
  }
}

t.test("with loss, reordering and partitions, nodes always converge", async (t) => {
  const script = fc.array(steps, { minLength: 20, maxLength: 80, size: "max" });
  const property = fc.asyncProperty(script, async (script) => {
    const network = new Network();
    const claims = new Map();
    try {
      for (const step of script) await run(network, claims, step);
      network.cut.clear();
      network.budget = Infinity;
      for (let pass = 0; pass < NODES * 2; pass++) {
        for (const at of network.nodes.keys()) {
          for (const from of network.neighbours(at)) await network.pull(at, from);
        }
      }
      for (const { state, store } of network.nodes) {
        deepStrictEqual(state, network.nodes[0].state);
        for (const [key, author] of claims) equal(store.disk.owner(key).author, author);
      }
      equal(network.accusations, 0);
    } finally {
      for (const { relay, store } of network.nodes) await relay.close().then(() => store.close());
    }
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 60) }));
});
