// Chromium checks a signature on the thread that asks. A page that has many gives them to workers.
import { p256Jwk } from "../record/account.js";
import type { SignedRecord } from "../record/record.js";
import { P256 } from "./account.js";

/** As text, so that no bundler has to know of it. It answers each batch with a list of verdicts. */
const SOURCE = `const P256 = ${JSON.stringify(P256)}, keys = {};
const check = async ([a, jwk, h, s]) => crypto.subtle.verify(
  P256,
  await (keys[a] ??= crypto.subtle.importKey("jwk", jwk, P256, false, ["verify"])),
  Uint8Array.fromHex?.(s) ?? Uint8Array.from(s.match(/../g), (pair) => parseInt(pair, 16)),
  new TextEncoder().encode(h));
onmessage = async ({ data: [id, batch] }) =>
  postMessage([id, await Promise.all(batch.map((one) => check(one).catch(() => undefined)))]);`;

const MOST_WORKERS = 4;
/** Workers end once none has been given work, or has answered, for this long. */
const IDLE_MS = 5000;

type Job = { record: SignedRecord; done(signed: boolean | undefined): void };

let usable = "document" in globalThis;
let workers: Worker[] = [];
let gathered: Job[] = [];
const batches = new Map<number, Job[]>();
let lastId = 0;
let idle: ReturnType<typeof setTimeout> | undefined;

/** Whether a P-256 record is signed. Undefined where no worker could tell, and the caller must. */
export function checkInWorker(record: SignedRecord): Promise<boolean | undefined> | undefined {
  if (!usable) return undefined;
  return new Promise((done) => gathered.push({ record, done }) === 1 && queueMicrotask(send));
}

function send(): void {
  const batch = gathered.map(({ record: { a, h, s } }) => [a, p256Jwk(a), h, s]);
  batches.set(++lastId, gathered);
  gathered = [];
  try {
    const worker = (workers[lastId % Math.min(MOST_WORKERS, navigator.hardwareConcurrency || 1)] ??=
      start());
    worker.postMessage([lastId, batch]);
    stopLater();
  } catch {
    giveUp();
  }
}

function start(): Worker {
  const url = URL.createObjectURL(new Blob([SOURCE], { type: "text/javascript" }));
  const worker = new Worker(url);
  URL.revokeObjectURL(url);
  // A page's content security policy may forbid it.
  worker.onerror = giveUp;
  worker.onmessage = ({ data: [id, verdicts] }: MessageEvent<[number, boolean[]]>) => {
    batches.get(id)?.forEach((job, at) => job.done(verdicts[at]));
    batches.delete(id);
    stopLater();
  };
  return worker;
}

function stopLater(): void {
  clearTimeout(idle);
  idle = setTimeout(stop, IDLE_MS);
}

function giveUp(): void {
  usable = false;
  stop();
}

function stop(): void {
  workers.forEach((worker) => worker.terminate());
  workers = [];
  for (const batch of batches.values()) for (const job of batch) job.done(undefined);
  batches.clear();
}
