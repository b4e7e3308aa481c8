// An app's work in both dialects, and on strfry if STRFRY is the path of its program.
import { startNode } from "#support/daemon.js";
import { startNostr } from "#support/nostr.js";
import { App } from "../lib/app.js";
import { startStrfry } from "../lib/strfry.js";
import { inTurns } from "../lib/turns.js";
import { classic, nostr } from "../lib/wires.js";
import { RECORDS, sample, times } from "../lib/workload.js";

const DIALECTS = ["classic", "Nostr"];
const READS = { feed: "a feed of 10,000", screen: "the newest 50", points: "10,000 point reads" };

export default async function dialects(bench) {
  const { report, count } = bench;
  const nodes = async () => ({
    classic: await App.open(bench, classic, await startNode(bench)),
    Nostr: await App.open(bench, nostr, await startNostr(bench)),
  });
  const apps = await nodes();
  if (process.env.STRFRY) apps.strfry = await App.open(bench, nostr, await startStrfry(bench));

  const teams = new Map([classic, nostr].map((wire) => [wire, wire.authors()]));
  /** A round of new writes: one list for each wire, so strfry gets the events that the node gets. */
  const writing = (size, measure) => () => {
    const write = (wire, all) => times(count(size), (n) => wire.write(all[n % all.length]));
    const lists = new Map([...teams].map(([wire, all]) => [wire, write(wire, all)]));
    return (app) => measure(app, lists.get(app.wire));
  };
  const reading = () => async (app) => ({
    screen: await app.newest(count(50), count(500)),
    feed: await app.newest(count(10_000), 5),
    points: await app.points(sample(app.known, count(10_000))),
  });
  function compare(what, unit, results, target = "atMost") {
    for (const [name, value] of Object.entries(results)) {
      const bound = name === "strfry" ? {} : { [target]: results.strfry };
      report.figure(`${what}: ${name}`, value, unit, bound);
    }
  }

  const put = async (app, writes) => {
    const timing = await app.put(writes);
    return { ...timing, checks: timing.cpu / app.wire.check(writes) };
  };
  const puts = await inTurns(apps, 9, writing(RECORDS / 2, put));
  compare("puts", "/s", puts("rate"), "atLeast");
  const cpu = puts("cpu");
  for (const [name, each] of Object.entries(cpu)) report.figure(`CPU per put: ${name}`, each, "µs");
  for (const [name, checks] of Object.entries(puts("checks"))) {
    report.figure(`the same: ${name}`, checks, "checks", name === "strfry" ? {} : { atMost: 1.5 });
  }
  for (const name of DIALECTS) report.figure(`of that, main: ${name}`, puts("main")[name], "µs");
  report.figure("Nostr against classic", cpu.Nostr / cpu.classic, "×", { atMost: 1.3 });

  const reads = await inTurns(apps, 9, reading);
  for (const [field, what] of Object.entries(READS)) compare(what, "ms", reads(field));

  // A point read leaves a subscription behind, which the next puts need not be matched against.
  for (const app of Object.values(apps)) await app.reconnect();
  const steady = writing(3000, (app, writes) => app.latency(writes))();
  const latency = { p50: {}, p99: {} };
  for (const [name, app] of Object.entries(apps)) {
    ({ p50: latency.p50[name], p99: latency.p99[name] } = await steady(app));
  }
  for (const share of ["p50", "p99"]) compare(`put to subscriber, ${share}`, "ms", latency[share]);
  for (const name of DIALECTS) {
    const ratio = latency.p99[name] / latency.p50[name];
    report.figure(`p99 against p50: ${name}`, ratio, "×", { atMost: 5 });
  }
  const single = writing(60, (app, writes) => app.trickle(writes, count(500)));
  compare("CPU per delivery, one put at a time", "µs", (await inTurns(apps, 5, single))("cpu"));

  await apps.strfry?.server.stop();
  const large = await nodes();
  await inTurns(
    large,
    49,
    writing(RECORDS, (app, writes) => app.put(writes)),
  );
  for (const name of DIALECTS) {
    const both = await inTurns({ small: apps[name], large: large[name] }, 9, reading);
    for (const [field, what] of Object.entries(READS)) {
      const ratio = both(field).large / both(field).small;
      report.figure(`${what}, at 1,000,000: ${name}`, ratio, "×", { atMost: 1.3 });
    }
  }
}
