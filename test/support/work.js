// Counts and orders the work of this process, so that no test needs to time it.
import { TURN_MS } from "#src/relay/turns.js";

/**
 * Makes each call of a method last longer than a turn. The list that it returns gains, for each
 * call, the number of the event loop's round in which it ran.
 */
export function makeCostly(t, object, method) {
  const rounds = [];
  let round = 0;
  let timer;
  const count = () => (timer = setImmediate(() => (round++, count())));
  count();
  t.teardown(() => clearImmediate(timer));
  const original = object[method];
  t.teardown(() => (object[method] = original));
  object[method] = function (...args) {
    rounds.push(round);
    for (const end = performance.now() + 2 * TURN_MS; performance.now() < end;);
    return original.apply(this, args);
  };
  return rounds;
}
