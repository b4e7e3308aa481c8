// What a put costs when one thing about the standard workload changes.
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { median, rounds } from "../lib/measure.js";
import { connect, Driver, subscribe } from "../lib/node.js";
import { presign, RECORDS, team, times } from "../lib/workload.js";

const ROUNDS = 4;

export default async function variants(bench) {
  const { report, count } = bench;
  const size = count(RECORDS);
  const batchesBy = (authors) => times(ROUNDS, () => presign(authors(), size));
  const [p256, ethereum] = [team(), team(ethereumAuthor)];
  const standard = batchesBy(() => p256);

  /** The two nodes take turns, so that a change in the machine's speed meets both. */
  async function compare(name, atMost, { batches = standard, prepare, ...options }) {
    const [plain, variant] = [await Driver.start(bench), await Driver.start(bench, options)];
    await prepare?.(variant.node);
    const ratios = [];
    for (let index = 0; index < ROUNDS; index++) {
      const [base, other] = [await plain.put(standard[index]), await variant.put(batches[index])];
      if (index > 0) ratios.push(other.cpu / base.cpu);
    }
    await Promise.all([plain.node.stop(), variant.node.stop()]);
    report.figure(`CPU per put, ${name}`, median(ratios), "×", { atMost });
  }

  await compare("Ethereum accounts", 1.3, { batches: batchesBy(() => ethereum) });
  await compare("over libp2p", 1.5, { transport: "libp2p" });
  await compare("every author new", 1.5, { batches: batchesBy(() => team(p256Author, size)) });
  await compare("100,000 unrelated subscriptions", 1.1, {
    async prepare(node) {
      // They share the workload's namespaces, so that no put can rule them out at a glance.
      for (const author of p256) {
        const prefixes = times(count(1000), (n) => author.privateKey(`post-${n}-replies`));
        await subscribe(await connect(bench, node), prefixes);
      }
    },
  });

  for (const threads of [0, 1, 2]) {
    const driver = await Driver.start(bench, { config: { threads } });
    const { rate } = await rounds((index) => driver.put(standard[index]), ROUNDS);
    await driver.node.stop();
    report.figure(`puts with threads = ${threads}`, rate, "/s");
  }
}
