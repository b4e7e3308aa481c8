import type { Logger } from "pino";
import type { Config } from "../config/schema.js";
import { IdListeners } from "../hooks/id-listeners.js";
import { KeyListeners } from "../hooks/key-listeners.js";
import { Verifiers } from "../hooks/verifiers.js";
import { throttled } from "../log.js";
import { Functions } from "./functions.js";

/** All that one generation of plugins has registered. A reload replaces it whole. */
export class Hooks {
  readonly verifiers: Verifiers;
  readonly keyListeners: KeyListeners;
  readonly idListeners: IdListeners;
  readonly functions: Functions;

  constructor(log: Logger, { limits, triggerDebouce }: Pick<Config, "limits" | "triggerDebouce">) {
    const warn = throttled(log, "warn");
    const reporter = (what: string) => (error: unknown) =>
      warn({ err: error }, `a plugin's ${what} failed`);
    this.verifiers = new Verifiers(limits.verifierMs, reporter("verifier"));
    this.keyListeners = new KeyListeners(triggerDebouce, reporter("key listener"));
    this.idListeners = new IdListeners(reporter("id listener"));
    this.functions = new Functions(limits);
  }
}
