// Servers that are compared take turns, so that a change in the machine's speed meets them all.
import { median } from "./measure.js";

/**
 * `round()` prepares one round, and returns what measures a server in it. The first round only
 * warms up. Resolves with a function that gives each server's median of a field, by its name.
 */
export async function inTurns(servers, rounds, round) {
  const results = [];
  while (results.length <= rounds) {
    const [measure, result] = [round(), {}];
    for (const [name, server] of Object.entries(servers)) result[name] = await measure(server);
    results.push(result);
  }
  const middle = (name, field) => median(results.slice(1).map((all) => all[name][field]));
  return (field) =>
    Object.fromEntries(Object.keys(servers).map((name) => [name, middle(name, field)]));
}
