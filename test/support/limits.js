// What the tests of limits and faults share.
import { execFileSync, spawnSync } from "node:child_process";
import { TRANSPORTS } from "./wire.js";

/** Runs a subtest for each transport, side by side. */
export function onEachTransport(t, name, body) {
  return t.test(name, async (t) => {
    t.jobs = TRANSPORTS.length;
    for (const transport of TRANSPORTS) t.test(transport, (t) => body(t, transport));
  });
}

/** A record whose JSON has exactly `bytes` bytes. */
export function recordOfSize(author, key, bytes, options) {
  const empty = Buffer.byteLength(JSON.stringify(author.record(key, "", options)));
  return author.record(key, "x".repeat(bytes - empty), options);
}

/** Sends all records without waiting, and resolves with their result codes in order. */
export function putAll(wire, records) {
  return Promise.all(records.map((record) => wire.result(record)));
}

export function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function stopReading(wire) {
  (wire.socket ?? wire.stream).pause();
}

export function resumeReading(wire) {
  (wire.socket ?? wire.stream).resume();
}

/** The code with which the node closes the connection, once it has. */
export async function closedWith(wire) {
  const { result } = await wire.next(({ type, re }) => type === "error" && re === undefined);
  await wire.closed;
  return result;
}

export async function health(node) {
  const response = await fetch(`${node.http}/healthz`);
  await response.arrayBuffer();
  return response.status;
}

/** What a node wrote to stderr, and the errors that it logged. */
export function complaints(node) {
  const errors = node.logs.all.filter(({ level }) => level >= 50);
  return [...errors, ...(node.stderr() ? [node.stderr()] : [])];
}

/** A reason to skip a test, unless the command runs here. */
export function unlessRuns(command, ...args) {
  return spawnSync(command, args).status !== 0 && `${command} does not run here`;
}

/** Makes a node's writes fail past this offset of any file. */
export function limitFileSize(node, bytes) {
  execFileSync("prlimit", ["--pid", String(node.child.pid), `--fsize=${bytes}:`]);
}
