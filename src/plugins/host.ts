import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import type { Config } from "../config/schema.js";
import { Hooks } from "../relay/hooks.js";
import { Policy } from "../relay/policy.js";
import { messageOf, UserError } from "../util/errors.js";
import { within } from "../util/time.js";
import { createPluginDb, type PluginComponents } from "./plugin-db.js";
import type { Plugin, PluginDb } from "./types.js";

const LOAD_MS = 30_000;
const CLEAN_UP_MS = 1000;

interface Generation {
  hooks: Hooks;
  retire: AbortController;
  cleanUps: (() => unknown)[];
}

/** Loads plugins, and gives the relay their hooks together with the rules of the same config. */
export class PluginHost {
  #current: Generation | undefined;
  #loads = 0;

  constructor(private readonly components: PluginComponents) {}

  /** Swaps in the config's plugins and rules at once. If a plugin fails, the old ones stay. */
  async load(config: Config): Promise<void> {
    const { relay } = this.components;
    const hooks = new Hooks(relay.log, config);
    const next: Generation = { hooks, retire: new AbortController(), cleanUps: [] };
    const db = createPluginDb(this.components, hooks, next.retire.signal);
    // No door is open at the first load, so a plugin's first writes can already meet its hooks.
    if (this.#current === undefined) relay.hooks = hooks;
    const version = this.#loads++;
    try {
      for (const file of config.plugins) {
        const cleanUp = await loadPlugin(file, version, db);
        if (typeof cleanUp === "function") next.cleanUps.push(cleanUp);
      }
    } catch (error) {
      await this.#retire(next);
      throw error;
    }
    const previous = this.#current;
    this.#current = next;
    relay.hooks = hooks;
    relay.policy = new Policy(config);
    if (previous) await this.#retire(previous);
  }

  async close(): Promise<void> {
    if (this.#current) await this.#retire(this.#current);
  }

  async #retire({ hooks, retire, cleanUps }: Generation): Promise<void> {
    const cleaned = cleanUps.map((cleanUp) =>
      within(CLEAN_UP_MS, "it", Promise.resolve().then(cleanUp)).catch((error: unknown) => {
        this.components.relay.log.warn({ err: messageOf(error) }, "a plugin's clean-up failed");
      }),
    );
    await Promise.all(cleaned);
    hooks.keyListeners.clear();
    retire.abort(new Error("this plugin has been unloaded"));
  }
}

async function loadPlugin(
  file: string,
  version: number,
  db: PluginDb,
): Promise<Awaited<ReturnType<Plugin>>> {
  const run = async (): Promise<Awaited<ReturnType<Plugin>>> => {
    if (!existsSync(file)) throw new Error("there is no such file");
    // Node never reads a module twice, so each reload asks for it under a new URL.
    const url = pathToFileURL(file).href + (version === 0 ? "" : `?reload=${version}`);
    const { default: plugin } = (await import(url)) as { default?: Plugin };
    if (typeof plugin !== "function") throw new Error("its default export is not a function");
    return plugin(db);
  };
  try {
    return await within(LOAD_MS, "loading", run());
  } catch (error) {
    const cause = messageOf(error).split("\n")[0];
    throw new UserError(`The plugin ${file} failed to load: ${cause}. Mend it, or leave it out.`);
  }
}
