// A repo of the Nostr dialect remembers that, and its topic, in a file. A classic one has none.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../util/errors.js";
import { isObject, parseJson } from "../util/json.js";
import { NOSTR_LIMITS } from "./limits.js";
import type { Config } from "./schema.js";

export const DIALECT_FILE = "dialect";

/** Undefined for a classic repo, and for one that is yet to be made. */
export function rememberedTopic(repo: string): string | undefined {
  const file = join(repo, DIALECT_FILE);
  if (!existsSync(file)) return undefined;
  const saved = parseJson(readFileSync(file, "utf8"));
  if (isObject(saved) && saved.dialect === "nostr" && typeof saved.topic === "string") {
    return saved.topic;
  }
  throw new UserError(`${file} names no dialect of this release. Restore it from a backup.`);
}

/** Fills in what follows from the dialect, for each setting that has no source of its own. */
export function followDialect(given: Config, sources: Map<string, string>): Config {
  const config = { ...given, limits: { ...given.limits } };
  const derive = <T>(
    table: T,
    name: keyof T & string,
    value: T[typeof name],
    from: string,
  ): void => {
    const path = table === config ? name : `limits.${name}`;
    if (sources.has(path)) return;
    table[name] = value;
    sources.set(path, from);
  };

  let topic: string | undefined;
  try {
    topic = rememberedTopic(config.repo);
  } catch {
    // Whoever opens the repo says what is wrong, and `restore` must still run.
  }
  if (topic !== undefined) {
    derive(config, "dialect", "nostr", "the repo");
    derive(config, "topic", topic, "the repo");
  }
  if (config.dialect === "classic") {
    if (config.mirrors.length === 0) return config;
    throw new UserError("A mirror is a Nostr relay. Use one with --dialect nostr, in a new repo.");
  }

  for (const name of Object.keys(NOSTR_LIMITS) as (keyof typeof NOSTR_LIMITS)[]) {
    derive(config.limits, name, NOSTR_LIMITS[name], "dialect");
  }
  if (config.accounts === "any") return config;
  throw new UserError("The nostr dialect has one kind of account. Unset accounts.");
}
