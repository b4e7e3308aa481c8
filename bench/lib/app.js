// The work of an app against one server, in either dialect. Every answer is checked.
import assert from "node:assert/strict";
import { bounded } from "./link.js";
import { median, pace, percentile, timed } from "./measure.js";
import { CONNECTIONS, deal, sample, times } from "./workload.js";

/** The reads that each connection has under way. */
const WINDOW = 50;

export class App {
  /** A sample of what it has written. */
  known = [];
  links = [];

  static async open(bench, wire, server) {
    const app = Object.assign(new App(), { bench, wire, server });
    await app.reconnect();
    return app;
  }

  async reconnect() {
    for (const link of this.links) link.close();
    const connect = () => this.wire.connect(this.bench, this.server);
    this.links = await Promise.all(times(CONNECTIONS, connect));
  }

  async put(writes) {
    const hands = deal(
      writes.map(({ text }) => text),
      CONNECTIONS,
    );
    const sends = this.links.map((link, at) => link.prepare(hands[at]));
    const { result, ...timing } = await timed(this.server, writes.length, () =>
      Promise.all(this.links.map((link, at) => link.exchange(hands[at], undefined, sends[at]))),
    );
    result.flat().forEach(this.wire.checkAck);
    this.known.push(...sample(writes, writes.length / 2).map(({ id, key }) => ({ id, key })));
    return timing;
  }

  /** The milliseconds that it takes to read them all. */
  async points(writes) {
    const read = async (link, hand) => {
      const replies = [];
      while (hand.length > 0) {
        const reads = hand.splice(0, WINDOW).map(this.wire.point);
        const texts = reads.flatMap(({ texts }) => texts);
        replies.push(await link.exchange(texts, reads.length * reads[0].replies));
      }
      return replies.flat();
    };
    const hands = deal(writes, CONNECTIONS);
    const { result, rate } = await timed(this.server, writes.length, () =>
      Promise.all(this.links.map((link, at) => read(link, hands[at]))),
    );
    const found = new Set(result.flat().map(this.wire.idOf));
    assert.ok(writes.every(({ id }) => found.has(id)));
    return (1000 * writes.length) / rate;
  }

  /** The median milliseconds to be sent the newest records. */
  async newest(limit, trials) {
    const durations = [];
    while (durations.length < trials) {
      const started = performance.now();
      const replies = await this.wire.newest(this.links[0], limit);
      durations.push(performance.now() - started);
      assert.equal(this.wire.count(replies), limit);
    }
    return median(durations);
  }

  async subscribers(count) {
    const links = await Promise.all(times(count, () => this.wire.connect(this.bench, this.server)));
    await Promise.all(links.map(this.wire.follow));
    return links;
  }

  /** Milliseconds from a put to a subscriber, at a steady 200 puts a second. */
  async latency(writes) {
    const [[subscriber], writer] = [await this.subscribers(1), this.links[0]];
    writer.onMessage = () => {};
    const delays = await pace(
      writes,
      ({ text }) => writer.sendAll([text]),
      (arrived) => (subscriber.onMessage = (text) => arrived(this.wire.idOf(text))),
    );
    subscriber.close();
    return { p50: percentile(delays, 0.5), p99: percentile(delays, 0.99) };
  }

  /** Times the deliveries, when a put waits until the last has reached all. */
  async trickle(writes, count) {
    const subscribers = await this.subscribers(count);
    const timing = await timed(this.server, writes.length * count, async () => {
      for (const { text, id } of writes) {
        const arrivals = subscribers.map((link) => new Promise((got) => (link.onMessage = got)));
        this.links[0].sendAll([text]);
        assert.equal(this.wire.idOf((await bounded(Promise.all(arrivals), "a push")).at(-1)), id);
      }
    });
    for (const link of subscribers) link.close();
    return timing;
  }
}
