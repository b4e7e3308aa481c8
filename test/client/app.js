// An app on our client.
import { ToolDb } from "tooldb-node/client";
import { Arrivals } from "#support/wait.js";

/** `db.heard` gathers what key listeners hear, and `db.errors` what goes to `onError`. */
export function observe(t, db) {
  t.teardown(() => db.close());
  db.heard = new Arrivals();
  db.errors = new Arrivals();
  db.onError = (error) => db.errors.push(error);
  db.addKeyListener("", (record) => db.heard.push(record));
  db.hears = (key) => db.heard.take(({ k }) => k === key);
  return db.ready.then(() => db);
}

/** `nodes` need only a `url`. */
export function app(t, nodes, options = {}) {
  const peers = [nodes].flat().map(({ url }) => url);
  return observe(t, new ToolDb({ peers, triggerDebouce: 0, maxRetryMs: 250, ...options }));
}

/** Cuts a proxy, and resolves once the client has noticed. */
export function cutOff(db, line) {
  return new Promise((resolve) => {
    db.onDisconnect = resolve;
    line.cut();
  });
}

export const keysOf = (records) => records.map(({ k }) => k);
export const valuesOf = (records) => records.map(({ v }) => v);

/** Resolves with the first snapshot of a watch that has these values. */
export async function showing(watch, values, synced = true) {
  const snapshots = new Arrivals();
  const stop = watch.subscribe((snapshot) => snapshots.push(snapshot));
  const shown = ({ records, synced }) => JSON.stringify([valuesOf(records), synced]);
  const expected = JSON.stringify([values, synced]);
  return snapshots
    .take((snapshot) => shown(snapshot) === expected)
    .catch(() => Promise.reject(new Error(`${shown(snapshots.all.at(-1))} is not ${expected}`)))
    .finally(stop);
}
