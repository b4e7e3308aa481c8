import { syncBuiltinESMExports } from "node:module";
import workerThreads from "node:worker_threads";
import t from "tap";
import { SignaturePool } from "#src/signatures/pool.js";
import { p256Author } from "#support/authors.js";

const [ann, bob] = [p256Author(), p256Author()];
/** Every third is forged. The last two make a short batch. */
const records = Array.from({ length: 642 }, (_, n) => ({
  ...(n % 3 === 0 ? bob : ann).record("k", n),
  a: ann.address,
}));

async function answersInOrder(t, size) {
  const pool = new SignaturePool(size);
  t.teardown(() => pool.close());
  const answers = [];
  await Promise.all(
    records.map((record, n) => pool.verify(record).then((valid) => answers.push([n, valid]))),
  );
  t.same(
    answers,
    records.map((_, n) => [n, n % 3 !== 0]),
  );
}

function replaceWorker(t, make) {
  const { Worker } = workerThreads;
  const set = (value) => ((workerThreads.Worker = value), syncBuiltinESMExports());
  set(make(Worker));
  t.teardown(() => set(Worker));
}

for (const size of [0, 1, 3]) {
  t.test(`${size} threads answer in the order of asking`, (t) => answersInOrder(t, size));
}

t.test("so does a pool that is given no thread", (t) => {
  replaceWorker(
    t,
    () =>
      function refuse() {
        throw new Error("EAGAIN");
      },
  );
  return answersInOrder(t, 2);
});

t.test("so does one whose threads die", (t) => {
  replaceWorker(
    t,
    (Worker) =>
      function doomed() {
        return new Worker("throw new Error('out of memory')", { eval: true });
      },
  );
  return answersInOrder(t, 2);
});

t.test("afterHalf waits for no check that comes later", async (t) => {
  const pool = new SignaturePool(1);
  t.teardown(() => pool.close());
  let [answered, flooding] = [0, true];
  const flood = async (record) => {
    for (; flooding; answered++) await pool.verify(record);
  };
  const floods = records.map(flood);
  await new Promise((resolve) => pool.afterHalf(resolve));
  t.ok(answered >= 320);
  flooding = false;
  await Promise.all(floods);
});
