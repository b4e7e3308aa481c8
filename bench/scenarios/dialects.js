// An app's work in both dialects, and on strfry if STRFRY is the path of its program.
import { startNode } from "#support/daemon.js";
import { startNostr } from "#support/nostr.js";
import { App } from "../lib/app.js";
import { measureSchnorr, median } from "../lib/measure.js";
import { startStrfry } from "../lib/strfry.js";
import { classic, nostr } from "../lib/wires.js";
import { RECORDS, sample, times } from "../lib/workload.js";

const ROUNDS = 4;

export default async function dialects(bench) {
  const { report, count } = bench;
  const apps = {
    classic: await App.open(bench, classic, await startNode(bench)),
    Nostr: await App.open(bench, nostr, await startNostr(bench)),
    ...(process.env.STRFRY && { strfry: await App.open(bench, nostr, await startStrfry(bench)) }),
  };
  const teams = new Map([
    [classic, classic.authors()],
    [nostr, nostr.authors()],
  ]);
  /** One list for each wire, so that strfry gets the events that the node gets. */
  const writes = (size) =>
    new Map([...teams].map(([wire, all]) => [wire, times(size, (n) => wire.write(all[n % 100]))]));

  /** The servers take turns, so that a change in the machine's speed meets them all. */
  async function each(measure) {
    const results = {};
    for (const [name, app] of Object.entries(apps)) results[name] = await measure(app);
    return results;
  }
  const middle = (rounds, field) =>
    Object.fromEntries(
      Object.keys(apps).map((name) => [name, median(rounds.map((all) => all[name][field]))]),
    );
  function compare(what, unit, results, target) {
    for (const [name, value] of Object.entries(results)) {
      const bound = name === "strfry" ? {} : { [target]: results.strfry };
      report.figure(`${what}: ${name}`, value, unit, bound);
    }
  }

  const batches = times(ROUNDS + 1, () => writes(count(RECORDS)));
  const puts = [];
  for (const batch of batches) puts.push(await each((app) => app.put(batch.get(app.wire))));
  puts.shift();
  compare("puts", "/s", middle(puts, "rate"), "atLeast");
  const cpu = middle(puts, "cpu");
  const schnorr = measureSchnorr(batches[0].get(nostr));
  for (const [name, each] of Object.entries(cpu)) {
    const check = name === "classic" ? bench.check : schnorr;
    const target = name === "strfry" ? {} : { atMost: 1.5 };
    report.figure(
      `CPU per put, in its checks of ${check.toFixed(0)} µs: ${name}`,
      each / check,
      "checks",
      target,
    );
  }
  report.figure("the main thread's part of a put: Nostr", middle(puts, "main").Nostr, "µs");
  report.figure("CPU per put, Nostr against classic", cpu.Nostr / cpu.classic, "×", {
    atMost: 1.3,
  });

  const known = new Map(
    [...teams.keys()].map((wire) => [wire, batches.flatMap((b) => b.get(wire))]),
  );
  async function reads(app) {
    const keys = () => sample(known.get(app.wire), count(RECORDS));
    const [screen, feed] = [
      await app.newest(count(50), count(2001)),
      await app.newest(count(10_000), 21),
    ];
    const rates = [];
    while (rates.length < ROUNDS + 1) rates.push(await app.points(keys()));
    return { feed, screen, points: median(rates) };
  }
  const small = await each(reads);
  compare("a feed of 10,000", "ms", middle([small], "feed"), "atMost");
  compare("the newest 50", "ms", middle([small], "screen"), "atMost");
  compare("point reads", "/s", middle([small], "points"), "atLeast");

  // A point read leaves a subscription behind, which the next puts need not be matched against.
  for (const [name, { wire, server, links }] of Object.entries(apps)) {
    for (const link of links) link.close();
    apps[name] = await App.open(bench, wire, server);
  }
  const steady = writes(count(3000));
  const latency = await each((app) => app.latency(steady.get(app.wire)));
  for (const share of ["p50", "p99"]) {
    compare(`put to subscriber, ${share}`, "ms", middle([latency], share), "atMost");
  }
  for (const name of ["classic", "Nostr"]) {
    const { p50, p99 } = latency[name];
    report.figure(`p99 against p50: ${name}`, p99 / p50, "×", { atMost: 5 });
  }
  const single = writes(count(150));
  const trickle = await each((app) => app.trickle(single.get(app.wire), count(500)));
  compare("CPU per delivery, one put at a time", "µs", trickle, "atMost");

  await apps.strfry?.server.stop();
  delete apps.strfry;
  for (let held = (ROUNDS + 1) * count(RECORDS); held < count(1e6); held += count(RECORDS)) {
    const batch = writes(count(RECORDS));
    await each((app) => app.put(batch.get(app.wire)));
    for (const [wire, all] of batch) {
      known.get(wire).push(...sample(all, all.length / 2).map(({ id, key }) => ({ id, key })));
    }
  }
  for (const [name, { feed, screen, points }] of Object.entries(await each(reads))) {
    const ratios = {
      "a feed": feed / small[name].feed,
      "the newest 50": screen / small[name].screen,
      "a point read": small[name].points / points,
    };
    for (const [what, ratio] of Object.entries(ratios)) {
      report.figure(`${what}, 1,000,000 against 100,000: ${name}`, ratio, "×", { atMost: 1.3 });
    }
  }
}
