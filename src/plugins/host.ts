import { existsSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import type { Config } from "../config/schema.js";
import type { ErrorReporter } from "../hooks/call-safely.js";
import { throttled } from "../log.js";
import { Hooks } from "../relay/hooks.js";
import { Policy } from "../relay/policy.js";
import { messageOf, UserError } from "../util/errors.js";
import { sleep, within } from "../util/time.js";
import { createPluginDb, type Lifetime, type PluginComponents } from "./plugin-db.js";
import { ConnectionListeners, Presence } from "./presence.js";
import { Protocols, type Registrar } from "./protocols.js";
import type { Plugin, PluginDb } from "./types.js";

const LOAD_MS = 30_000;
const CLEAN_UP_MS = 1000;
/** The longest wait for debounced listener calls. A stopping node has five seconds for everything. */
const LAST_CALLS_MS = 500;

interface Generation extends Lifetime {
  hooks: Hooks;
  debounceMs: number;
  cleanUps: (() => unknown)[];
}

/** Loads plugins, and gives the relay their hooks together with the rules of the same config. */
export class PluginHost {
  readonly presence = new Presence();
  #libp2p: Registrar | undefined;
  #current: Generation | undefined;
  #loads = 0;

  constructor(
    private readonly components: PluginComponents,
    private readonly functions: Plugin[] = [],
  ) {}

  /** Swaps in the config's plugins and rules at once. If a plugin fails, the old ones stay. */
  async load(config: Config): Promise<void> {
    const { relay } = this.components;
    const hooks = new Hooks(relay.log, config);
    const plugins = [...config.plugins, ...this.functions];
    const reporter = (what: string): ErrorReporter => {
      const warn = throttled(relay.log, "warn");
      return (err) => warn({ err }, `a plugin's ${what} failed`);
    };
    const next: Generation = {
      hooks,
      debounceMs: plugins.length === 0 ? 0 : config.triggerDebouce,
      cleanUps: [],
      protocols: new Protocols(config.limits.streams, reporter("protocol handler")),
      connections: new ConnectionListeners(this.presence, reporter("connection listener")),
      writes: new Set(),
      retired: false,
    };
    const db = createPluginDb(this.components, hooks, next);
    // No door is open at the first load, so a plugin's first writes can already meet its hooks.
    if (this.#current === undefined) relay.configure(hooks);
    const version = this.#loads++;
    try {
      for (const file of plugins) {
        const cleanUp = await loadPlugin(file, version, db);
        if (typeof cleanUp === "function") next.cleanUps.push(cleanUp);
      }
    } catch (error) {
      await this.#retire(next);
      throw error;
    }
    const previous = this.#current;
    this.#current = next;
    relay.configure(hooks, new Policy(config));
    if (this.#libp2p) next.protocols.serve(this.#libp2p, previous?.protocols);
    if (previous) await this.#retire(previous);
  }

  /** Offers the plugins' protocols to peers. Plugins load before there is a libp2p node. */
  serve(libp2p: Registrar): void {
    this.#libp2p = libp2p;
    this.#current?.protocols.serve(libp2p);
  }

  async close(): Promise<void> {
    if (this.#current) await this.#retire(this.#current);
  }

  /** Lets its listeners hear what was stored in its time, and its last writes reach the disk. */
  async #retire(generation: Generation): Promise<void> {
    const { hooks, debounceMs, cleanUps, writes } = generation;
    const warn = (error: unknown): void =>
      this.components.relay.log.warn({ err: error }, "a plugin's clean-up failed");
    generation.connections.close();
    generation.protocols.close();
    hooks.functions.close();
    await sleep(Math.min(debounceMs, LAST_CALLS_MS));
    hooks.keyListeners.clear();
    const cleaned = cleanUps.map((cleanUp) => Promise.resolve().then(cleanUp).catch(warn));
    const finished = Promise.all(cleaned).then(() => Promise.allSettled(writes));
    await within(CLEAN_UP_MS, "it", finished).catch(warn);
    generation.retired = true;
  }
}

async function loadPlugin(
  file: string | Plugin,
  version: number,
  db: PluginDb,
): Promise<Awaited<ReturnType<Plugin>>> {
  const run = async (): Promise<Awaited<ReturnType<Plugin>>> => {
    if (typeof file === "function") return file(db);
    if (!existsSync(file)) throw new Error("there is no such file");
    // Node never reads a module twice, so each reload asks for it under a new URL.
    // A CommonJS file is cached by its path as well.
    delete createRequire(import.meta.url).cache[realpathSync(file)];
    const url = pathToFileURL(file).href + (version === 0 ? "" : `?reload=${version}`);
    const { default: plugin } = (await import(url)) as { default?: Plugin };
    if (typeof plugin !== "function") throw new Error("its default export is not a function");
    return plugin(db);
  };
  try {
    return await within(LOAD_MS, "loading", run());
  } catch (error) {
    const cause = messageOf(error).split("\n")[0];
    const name = typeof file === "string" ? file : `function ${file.name}`.trim();
    throw new UserError(`The plugin ${name} failed to load: ${cause}. Mend it, or leave it out.`);
  }
}
