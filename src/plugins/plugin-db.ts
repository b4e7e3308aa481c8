import type { PutMessage } from "../protocol/messages.js";
import { RefusedError } from "../protocol/results.js";
import { MAX_CLOCK_LEAD_MS } from "../record/check.js";
import { privateKey } from "../record/namespace.js";
import { limitOf, rangeOf, type ListOptions } from "../record/range.js";
import type { SignedRecord } from "../record/record.js";
import type { Signer } from "../record/sign.js";
import { freshId } from "../relay/frames.js";
import type { Hooks } from "../relay/hooks.js";
import { listViews } from "../relay/list.js";
import type { Relay } from "../relay/relay.js";
import { parseJson } from "../util/json.js";
import { KeyedQueue } from "../util/keyed-queue.js";
import { sleep } from "../util/time.js";
import { valueJson } from "../util/value-json.js";
import { once } from "./once.js";
import type { ConnectionListeners } from "./presence.js";
import type { Protocols } from "./protocols.js";
import type { Handler } from "./protocols.js";
import type { PluginDb } from "./types.js";

export interface PluginComponents {
  relay: Relay;
  account: Signer;
}

export interface Lifetime {
  /** The writes that are not decided yet. */
  readonly writes: Set<Promise<unknown>>;
  readonly protocols: Protocols;
  readonly connections: ConnectionListeners;
  /** Once set, no write starts. */
  retired: boolean;
}

/** The `db` of one generation of plugins. */
export function createPluginDb(
  { relay, account }: PluginComponents,
  { verifiers, keyListeners, idListeners, functions }: Hooks,
  lifetime: Lifetime,
): PluginDb {
  const { reads, store } = relay;
  const keys = new KeyedQueue();
  const fullKey = (key: string, userNamespaced = false): string =>
    userNamespaced ? privateKey(account.address, text(key)) : text(key);

  return {
    ready: Promise.resolve(),
    addCustomVerification: (prefix, fn) => verifiers.add(text(prefix), callable(fn)),
    removeCustomVerification: (id) => verifiers.remove(id),
    addKeyListener: (prefix, fn) => keyListeners.add(text(prefix), callable(fn)),
    removeKeyListener: (id) => keyListeners.remove(id),
    triggerKeyListener: (key, record) => keyListeners.trigger(text(key), () => record),
    addIdListener: (id, fn) => idListeners.add(text(id), callable(fn)),
    removeIdListener: (id) => idListeners.remove(id),
    addServerFunction: (name, fn) => functions.add(text(name), callable(fn)),
    once: (name, ms) => once(store, text(name), ms),
    removeServerFunction: (name) => functions.remove(name),
    addConnectionListener: (fn) => lifetime.connections.add(callable(fn)),
    removeConnectionListener: (id) => lifetime.connections.remove(id),
    addProtocol: (name, fn) =>
      lifetime.protocols.add(text(name), callable(fn) as unknown as Handler),
    removeProtocol: (name) => lifetime.protocols.remove(name),
    getUserNamespacedKey: (name) => fullKey(name, true),

    async putData(key, value, userNamespaced) {
      const k = fullKey(key, userNamespaced);
      const v = parseJson(valueJson(value) ?? "") as typeof value;
      const write = keys.run(k, async (): Promise<PutMessage<typeof value>> => {
        if (lifetime.retired) throw new Error("this plugin has been unloaded");
        // Later than what the key holds, so that a write is never lost to a tie or a clock.
        const held = await store.load((state) => state.get("keys", k));
        const [{ dialect }, now] = [store, relay.now()];
        const t = Math.max(now - (now % dialect.tickMs), (held?.newest.t ?? 0) + dialect.tickMs);
        // Quick rewrites in whole seconds run ahead of the clock.
        if (t > now + MAX_CLOCK_LEAD_MS) await sleep(dialect.tickMs + 1);
        const signed = await dialect.sign(account, { k, v, t }, relay.policy.powFor(k));
        const outcome = await relay.put(signed, { kind: "plugin", id: "plugin" });
        if (!outcome.ok) throw new RefusedError(outcome);
        const data = dialect.recordOf(JSON.stringify(signed)) as SignedRecord<typeof value>;
        return { type: "put", id: freshId(), to: [], data };
      });
      lifetime.writes.add(write);
      return write.finally(() => lifetime.writes.delete(write));
    },
    getData: async <T>(key: string, userNamespaced?: boolean) =>
      ((await reads.latest(fullKey(key, userNamespaced)))?.v ?? null) as T | null,
    async queryKeys(prefix, userNamespaced) {
      const full = fullKey(prefix, userNamespaced);
      // A verifier is to see the keys of the puts before it, which may not be on disk yet.
      await store.commit(() => {}).catch(() => {});
      return (await reads.keys(full, undefined, Infinity)).keys;
    },
    async list<T>(prefix: string, options: ListOptions = {}) {
      const limit = limitOf(prefix, options);
      const range = rangeOf(fullKey("", options.userNamespaced), prefix, options);
      await store.commit(() => {}).catch(() => {});
      return (await listViews(relay, { ...range, limit })) as SignedRecord<T>[];
    },
    async subscribeData(key, userNamespaced) {
      const record = await reads.latest(fullKey(key, userNamespaced));
      if (record) keyListeners.trigger(record.k, () => structuredClone(record));
    },
  };
}

// Plugins are often plain JavaScript. A wrong argument should fail at the call, not on a later put.

function text(value: string): string {
  if (typeof value === "string") return value;
  throw new TypeError(`expected a key, prefix or name as a string, not ${typeof value}`);
}

function callable<F>(value: F): F {
  if (typeof value === "function") return value;
  throw new TypeError(`expected a function, not ${typeof value}`);
}
