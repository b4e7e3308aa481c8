import { createPublicKey, verify } from "node:crypto";
import { closeSync, fdatasyncSync, openSync, readFileSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { nativeSchnorr } from "#src/signatures/schnorr.js";
import { p256Author } from "#support/authors.js";
import { tempFile } from "#support/daemon.js";
import { bounded } from "./link.js";

export function percentile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];
}

export const median = (values) => percentile(values, 0.5);

/** The microseconds of CPU that one P-256 verification takes, with the key at hand. */
export function measureCheck(trials = 15) {
  const author = p256Author();
  const [x, y] = [author.address.slice(0, 43), author.address.slice(43)];
  const key = createPublicKey({ key: { kty: "EC", crv: "P-256", x, y }, format: "jwk" });
  const signed = Array.from({ length: 500 }, (_, n) =>
    author.record("k", n, { t: Date.now() }),
  ).map(({ h, s }) => [Buffer.from(h), Buffer.from(s, "hex")]);
  const trial = () => {
    const before = process.cpuUsage();
    for (const [hash, signature] of signed) {
      if (!verify("sha256", hash, { key, dsaEncoding: "ieee-p1363" }, signature)) {
        throw new Error("a good signature did not verify");
      }
    }
    const { user, system } = process.cpuUsage(before);
    return (user + system) / signed.length;
  };
  return median(Array.from({ length: trials }, trial));
}

/** The same for a Schnorr signature, with the system's libsecp256k1. */
export function measureSchnorr(writes) {
  const { verify } = nativeSchnorr();
  const events = writes.slice(0, 500).map(({ text }) => JSON.parse(text)[1]);
  const trial = () => {
    const before = process.cpuUsage();
    if (!events.every(({ pubkey, id, sig }) => verify(pubkey, id, sig))) throw new Error("forged");
    const { user, system } = process.cpuUsage(before);
    return (user + system) / events.length;
  };
  return median(Array.from({ length: 5 }, trial));
}

/** The milliseconds that it takes to write and sync one page, where the repos are. */
export function measureFlush() {
  const page = Buffer.alloc(4096, 1);
  const fd = openSync(tempFile("flush", page), "r+");
  const times = Array.from({ length: 200 }, () => {
    const started = performance.now();
    writeSync(fd, page, 0, page.length, 0);
    fdatasyncSync(fd);
    return performance.now() - started;
  });
  closeSync(fd);
  return median(times);
}

/** User and system time of all threads, living or ended, in microseconds. */
export const cpuTime = ({ child }) => timeIn(`/proc/${child.pid}/stat`);

const mainThreadTime = ({ child }) => timeIn(`/proc/${child.pid}/task/${child.pid}/stat`);

function timeIn(path) {
  const fields = readFileSync(path, "utf8").split(") ").at(-1).split(" ");
  const MICROSECONDS_PER_TICK = 10_000;
  return (Number(fields[11]) + Number(fields[12])) * MICROSECONDS_PER_TICK;
}

/** Memory that no file backs, in bytes. The kernel can take the store's pages back at any time. */
export function privateMemory({ child }) {
  const status = readFileSync(`/proc/${child.pid}/status`, "utf8");
  const bytes = (field) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) * 1024;
  return bytes("RssAnon") + bytes("VmSwap");
}

/** Runs `count` operations against a server: their rate, and the server's µs of CPU for each. */
export async function timed(server, count, work) {
  const [cpu, main, started] = [cpuTime(server), mainThreadTime(server), performance.now()];
  const result = await work();
  const seconds = (performance.now() - started) / 1000;
  return {
    rate: count / seconds,
    cpu: (cpuTime(server) - cpu) / count,
    main: (mainThreadTime(server) - main) / count,
    result,
  };
}

/** The first of several rounds, which warms the server up, and the medians of the others. */
export async function rounds(round, count = 4) {
  const results = [];
  for (let index = 0; index < count; index++) results.push(await round(index));
  const [first, ...warm] = results;
  const middle = (field) => median(warm.map((result) => result[field]));
  return { first, rate: middle("rate"), cpu: middle("cpu"), main: middle("main") };
}

const INTERVAL_MS = 5;

/** `listen` gets a function to call with each `id` that arrives. The first third only warms up. */
export async function pace(records, send, listen) {
  const [sent, delays] = [new Map(), new Map()];
  const done = new Promise((resolve) => {
    listen((key) => {
      if (sent.has(key) && !delays.has(key)) delays.set(key, performance.now() - sent.get(key));
      if (delays.size === records.length) resolve();
    });
  });
  const started = performance.now();
  for (const [index, record] of records.entries()) {
    await sleep(Math.max(0, started + index * INTERVAL_MS - performance.now()));
    sent.set(record.id, performance.now());
    send(record);
  }
  await bounded(done, "the subscriber");
  return records.slice(records.length / 3).map(({ id }) => delays.get(id));
}
