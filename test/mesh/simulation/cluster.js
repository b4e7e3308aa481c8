// Real pipelines, decisions and reconciliation, joined by a network that exists only in this file.
import { deepStrictEqual, fail } from "node:assert";
import { pino } from "pino";
import { loadConfig } from "#src/config/load.js";
import { CatchUp } from "#src/mesh/catch-up.js";
import { Holdings } from "#src/mesh/holdings.js";
import { Intake } from "#src/mesh/intake.js";
import { ClusterKey, Parcels } from "#src/mesh/parcels.js";
import { printOf } from "#src/mesh/reconcile.js";
import { Expiry } from "#src/relay/expiry.js";
import { Relay } from "#src/relay/relay.js";
import { MemoryStore } from "./memory-store.js";

export const START = 1.7e12;
const MEMBER = { id: "peer", member: true, facts: true, recordBytes: Infinity };
const CLIENT = { kind: "client", id: "client" };
const secret = await ClusterKey.derive("a secret", "a topic");
const log = pino({ level: "silent" });
/** Signatures are made up, so that a seed always gives the same records. */
const signatures = { verify: () => Promise.resolve(true) };

/** Each limit is low enough to be met. */
const config = loadConfig({ threads: "0" }, {});
Object.assign(config.limits, { crdtRecords: 3, authorBytes: 2500 });
config.rules = [{ prefix: "brief", ttlSeconds: 30 }];

class Node {
  pulls = new Map();

  constructor(cluster, store) {
    this.store = store;
    // No two clocks agree.
    const skew = cluster.random(5) * 700;
    this.relay = new Relay({ store, log, signatures, now: () => cluster.now + skew }, config);
    this.expiry = new Expiry(store, new AbortController().signal);
    this.parcels = new Parcels(store, secret);
    this.holdings = new Holdings(store, this.parcels);
    this.intake = new Intake({ ...this, stats: {}, onForgery: () => fail("a member was blamed") });
    store.on("changes", ({ stored, loosened }) => {
      for (const pull of this.pulls.values()) pull.loosen(loosened);
      for (const { entry } of stored) cluster.gossip(this, this.parcels.pack(entry.json));
    });
  }

  put(record) {
    return this.relay.put(record, CLIENT);
  }

  expire() {
    return this.expiry.sweep(config.rules, this.relay.now());
  }

  /** All that must be the same at every node, read from the rows and not from their items. */
  get state() {
    const { store } = this;
    const rows = (table, pick) => store.rows(table).map(([name, row]) => [name, pick(row)]);
    const tables = [
      rows("keys", ({ newest, document }) => [newest.id, document]),
      rows("members", ({ parts, size }) => [parts, size]),
      rows("parts", (owner) => owner),
      rows("usage", (bytes) => bytes),
      rows("claims", ({ author, adopted }) => [author, adopted]),
      rows("placements", ({ place }) => place),
      rows("removals", ({ until }) => until).filter(([name]) => name.startsWith("cluster")),
    ];
    return tables.map((table) => Object.fromEntries(table));
  }
}

/** The nodes stand in a line, and each talks to its neighbours only. */
export class Cluster {
  now = START;
  /** The clock of the pauses between retries. */
  uptime = 0;
  nodes = [];
  cut = new Set();
  inTransit = [];
  /** How many more replies get through before a link breaks. */
  budget = Infinity;

  /** `withheld` is the digit of a kind of fact that the nodes do not reconcile. */
  constructor({ dialect, random, withheld }) {
    Object.assign(this, { dialect, random, withheld });
  }

  /** Starts the node at this place in the line, with an empty store unless one is given. */
  start(at, store = new MemoryStore(this.dialect)) {
    this.nodes[at] = new Node(this, store);
  }

  neighbours(node) {
    const at = this.nodes.indexOf(node);
    const linked = [at - 1, at + 1].filter((to) => at >= 0 && !this.cut.has(Math.min(at, to)));
    return linked.flatMap((to) => this.nodes[to] ?? []);
  }

  gossip(from, parcel) {
    for (const to of this.neighbours(from)) {
      this.inTransit.push(() => to.intake.take(MEMBER, JSON.parse(parcel)));
    }
  }

  /** One round. Resolves with whether the two are in sync, and checks that word. */
  async pull(node, from) {
    if (!node.pulls.has(from)) node.pulls.set(from, this.#link(node, from));
    const { differences } = await node.pulls.get(from).round();
    if (Object.keys(differences).length > 0) return false;
    if (!this.withheld) deepStrictEqual(node.state, from.state);
    return true;
  }

  /** Mends every link, and lets the nodes work until each calls its neighbours in sync. */
  async heal() {
    this.cut.clear();
    this.budget = Infinity;
    // Past every time to live, and past what any clock is ahead.
    this.now += 100_000;
    for (let pass = 0; pass < 20; pass++) {
      this.uptime += 600_000;
      let synced = true;
      for (const node of this.nodes) await node.expire();
      for (const node of this.nodes) {
        for (const from of this.neighbours(node)) synced = (await this.pull(node, from)) && synced;
      }
      const [first, ...others] = this.nodes.map(({ store }) => store.facts.listed.all.join());
      if (synced && (this.withheld || others.every((other) => other === first))) return;
    }
    fail("the nodes do not come to be in sync");
  }

  #link(node, { holdings }) {
    const carry = async (reply) => {
      if (this.budget-- <= 0) throw new RangeError("lost");
      return reply;
    };
    const root = () => {
      const { withheld } = this;
      const root = holdings.root(MEMBER);
      if (withheld) root.facts[withheld - 1] = printOf(node.store.split("").get(withheld));
      return root;
    };
    return new CatchUp({
      items: node.store,
      member: true,
      remote: {
        root: () => carry(root()),
        describe: (asks) => carry(asks.map((ask) => holdings.describe(MEMBER, ask))),
        fetch: (items) => carry(JSON.parse(holdings.fetch(MEMBER, items.slice(0, 3)))),
      },
      take: (parcel) => node.intake.takeItem(MEMBER, parcel),
      fetching: new Map(),
      now: () => this.uptime,
    });
  }
}
