// Repos with something in every table, and ways to look inside one.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { cpSync, readdirSync, readFileSync, statSync, watch } from "node:fs";
import { join } from "node:path";
import { loadConfig } from "#src/config/load.js";
import { Relay } from "#src/relay/relay.js";
import { remove } from "#src/relay/retention.js";
import { withSnapshot } from "#src/repo/data/snapshot.js";
import { repoPaths } from "#src/repo/layout.js";
import { openRepo } from "#src/repo/repo.js";
import { pino } from "pino";
import { ethereumAuthor, p256Author } from "./authors.js";
import { cli, spawnCli, tempDir } from "./daemon.js";

export const toLines = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
export const fromLines = (text) => text.split("\n").slice(0, -1).map(JSON.parse);

/** A change of a MAP document, as a stock client makes it. */
export const change = ({ address }, k, v) => ({ t: "SET", a: address, k, v, i: 0 });

/** Makes a repo, lets `fill(put, store)` write to it, and returns its folder. */
export async function makeRepo(fill = () => {}, { root = tempDir(), passphrase } = {}) {
  const repo = await openRepo(root, { create: true, passphrase });
  const config = loadConfig({ repo: root, threads: "0" }, {});
  const relay = new Relay({ store: repo.store, log: pino({ level: "silent" }) }, config);
  const put = async (record, trust) => {
    const outcome = await relay.put(record, { kind: "import", id: "test" }, trust);
    if (!outcome.ok) throw new Error(`${record.k}: ${outcome.message}`);
  };
  await fill(put, repo.store);
  await relay.close();
  await repo.close();
  return root;
}

/** A repo with one of each thing that a store can hold. `held` are its records, in order. */
export async function richRepo(options) {
  const [ann, bob, eve] = [p256Author(), ethereumAuthor(), p256Author()];
  const map = { c: "MAP" };
  const overwritten = ann.record("note", "first");
  const removed = [eve.record("==eve", "gone"), eve.record("spam/1", "gone")];
  const merged = ann.record("merged", [change(ann, "x", 1)], map);
  merged.v = [...merged.v, change(bob, "y", 2)];
  const held = [
    ann.record("note", "zweite Fassung: grüß dich 🌍"),
    ann.record("==ann", { name: "Ann" }),
    bob.record(bob.privateKey("profile"), [1, 2, 3]),
    ann.record("bound", true, { bound: true }),
    ann.record("doc", [change(ann, "a", 1)], map),
    bob.record("doc", [change(bob, "b", 2)], map),
    merged,
  ];
  const root = await makeRepo(async (put, store) => {
    for (const record of [overwritten, ...removed]) await put(record);
    for (const record of held) await put(record, { vouched: record === merged });
    await remove(store, { scope: "author", name: eve.address }, Date.now());
  }, options);
  return { root, ann, bob, eve, held, merged, overwritten, removed };
}

/** A repo of `count` records of about `bytes` each, under `bulk/`. */
export function bulkRepo(count, bytes = 200) {
  const author = p256Author();
  const t = Date.now();
  const record = (_, at) => author.record(`bulk/${at}`, `${at}`.padEnd(bytes, "."), { t });
  return makeRepo((put) => Promise.all(Array.from({ length: count }, record).map((r) => put(r))));
}

export function copyOf(root) {
  const copy = tempDir();
  cpSync(root, copy, { recursive: true });
  return copy;
}

/** Every row of the named tables, or of all, in hex. */
export function rowsOf(root, names) {
  return withSnapshot(repoPaths(root), async (snapshot) => {
    const hex = ({ key, value }) => `${key.toString("hex")} ${value.toString("hex")}`;
    const tables = (names ?? snapshot.names).map((name) => [name, [...snapshot.rows(name)]]);
    return Object.fromEntries(tables.map(([name, rows]) => [name, rows.map(hex)]));
  });
}

/** The hash of each file below a folder, by its path. */
export function filesOf(folder) {
  const hash = (path) =>
    statSync(path).isFile() ? createHash("sha256").update(readFileSync(path)).digest("hex") : "";
  const names = readdirSync(folder, { recursive: true });
  return Object.fromEntries(names.map((name) => [name, hash(join(folder, name))]));
}

/** The refusals that an import printed, as [line, code]. */
export function refusalsOf({ stderr }) {
  return [...stderr.matchAll(/^line (\d+): (\w+): /gm)].map(([, line, code]) => [+line, code]);
}

/** The records of a repo's export, without the lines that hold other state. */
export async function exported(root, ...args) {
  const { code, stdout, stderr } = await cli(["export", "--repo", root, ...args]);
  if (code !== 0) throw new Error(stderr);
  return fromLines(stdout).filter((line) => "k" in line);
}

export function importInto(root, values, ...args) {
  return cli(["import", "-", "--repo", root, ...args], { input: toLines(values) });
}

/** Runs a command, and kills it as soon as an entry whose name matches changes in `folder`. */
export async function killAt(folder, name, args, options) {
  const watcher = watch(folder, (_, changed) => name.test(changed) && child.kill("SIGKILL"));
  const child = spawnCli(args, options);
  child.stdin.end();
  child.stdout.resume();
  child.stderr.resume();
  const [code, signal] = await once(child, "close");
  watcher.close();
  return signal ?? code;
}

/**
 * Runs a command that gets a SIGKILL just before its `step`th rename or deletion, from 1.
 * Resolves with false if it has fewer steps, and so ran to its end.
 */
export async function killedAtStep(step, args, { env } = {}) {
  const { code, stderr } = await cli(args, {
    env: { ...env, KILL_AT_STEP: String(step) },
    nodeArgs: ["--import", import.meta.resolve("./kill-at-step.js")],
  });
  if (code !== 0 && code !== null) throw new Error(stderr);
  return code === null;
}

/** Calls `attempt(step)` for step 1 and on, two at a time, until one resolves with false. */
export async function atEveryStep(attempt) {
  for (let step = 1; ; step += 2) {
    const killed = await Promise.all([attempt(step), attempt(step + 1)]);
    if (killed.includes(false)) return step - 1 + killed.indexOf(false);
  }
}
