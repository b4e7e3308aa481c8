import { deepStrictEqual } from "node:assert";
import { remove } from "#src/relay/retention.js";
import { sha256 } from "#support/authors.js";
import { Cluster } from "./cluster.js";

/** Each step's weight, and what it does at a node. */
const STEPS = {
  put: [10, (story, node) => node.put(story.write())],
  copy: [3, (story, node) => node.put(story.copy())],
  deliver: [5, (story) => story.inTransit()?.()],
  lose: [5, (story) => story.inTransit()],
  expire: [1, (_story, node) => node.expire()],
  adopt: [
    1,
    ({ form, pick }, { relay }) => {
      const [key, author] = [pick(form.keys), pick(form.authors)];
      if (!form.dialect.needsClaim(key)) return;
      return relay.learn({ claim: { key, author, seen: relay.now(), adopted: true } });
    },
  ],
  remove: [
    1,
    ({ form, pick }, { store, relay }) => {
      const [scope, name] = pick([
        ["key", pick(form.keys)],
        ["prefix", pick(form.keys).slice(0, 2)],
        ["author", pick(form.authors)],
      ]);
      const target = { scope, name, cluster: true, release: pick([true, undefined]) };
      return remove(store, target, relay.now());
    },
  ],
  pull: [
    6,
    async ({ cluster, random }, node) => {
      cluster.budget = random(2) ? Infinity : random(8);
      for (const from of cluster.neighbours(node)) {
        await cluster.pull(node, from).catch((error) => {
          if (error.message !== "lost") throw error;
        });
      }
    },
  ],
  split: [
    2,
    ({ cluster: { cut, nodes }, random }) => {
      const link = random(nodes.length);
      if (!cut.delete(link)) cut.add(link);
    },
  ],
  backUp: [1, (story, node) => (story.backup = node.store.copy())],
  restore: [
    1,
    ({ cluster, backup }, node) =>
      backup && cluster.start(cluster.nodes.indexOf(node), backup.copy()),
  ],
  join: [1, ({ cluster }) => cluster.nodes.length < 5 && cluster.start(cluster.nodes.length)],
};
const WEIGHTED = Object.values(STEPS).flatMap(([weight, step]) => Array(weight).fill(step));

class Story {
  written = [];

  constructor(form, seed, withheld) {
    let draws = 0;
    this.form = form;
    this.random = (below) => parseInt(sha256(`${seed} ${draws++}`).slice(0, 8), 16) % below;
    this.pick = (list) => list[this.random(list.length)];
    this.cluster = new Cluster({ dialect: form.dialect, random: this.random, withheld });
  }

  get now() {
    return this.cluster.now;
  }

  write() {
    this.written.push(this.form.record(this));
    return this.written.at(-1);
  }

  copy() {
    return this.form.copy(this.pick(this.written) ?? this.write(), this);
  }

  inTransit() {
    const { inTransit } = this.cluster;
    return inTransit.splice(this.random(inTransit.length || 1), 1)[0];
  }
}

/** Rejects unless the nodes of this seed's cluster end up equal, and answer alike. */
export async function simulate(form, seed, withheld) {
  const story = new Story(form, seed, withheld);
  const { cluster, pick, random } = story;
  for (let at = 0; at < 3; at++) cluster.start(at);
  for (let steps = 20 + random(80); steps > 0; steps--) {
    const pause = random(3) * 500;
    cluster.now += pause;
    cluster.uptime += pause;
    await pick(WEIGHTED)(story, pick(cluster.nodes));
  }
  await cluster.heal();

  const [first, ...others] = cluster.nodes;
  if (!withheld) for (const { state } of others) deepStrictEqual(state, first.state);
  for (let puts = 0; puts < 12; puts++) {
    const record = pick([() => story.write(), () => story.copy(), () => story.copy()])();
    const { result } = await first.put(record);
    for (const node of others) deepStrictEqual((await node.put(record)).result, result);
  }
}
