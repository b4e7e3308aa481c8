import { dirname, resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import type { z } from "zod";
import { UserError } from "../util/errors.js";
import { isObject, type JsonObject } from "../util/json.js";
import { followDialect } from "./dialect.js";
import { followDomain } from "./domain.js";
import { checkSpelling, fromText, SETTINGS, type Environment } from "./environment.js";
import { configSchema, type Config } from "./schema.js";
import { nearest } from "./spelling.js";
import { readStore } from "./store.js";
import { homeFolder, withoutServiceLinks } from "./surroundings.js";
import { readTextFile } from "./text-file.js";

/** A command's options as commander gives them. Those that are no setting are ignored. */
export type Flags = { config?: string } & JsonObject;

/** What comes along when text is copied from a page or a chat, and is hard to see. */
const PASTED: [sign: RegExp, hint: string][] = [
  [/[^\S \t]|\u200b/, " The line has a no-break or invisible space. Type it afresh."],
  [/[“”„‘’]/, " The line has curly quotes. Use straight ones."],
  [/^\s*```/, " Remove the lines of backticks."],
];

export interface Loaded {
  config: Config;
  /** The config file that was read. */
  file: string | undefined;
  /** For each setting that is not at its default: the flag, variable, file or setting that gave it. */
  sources: Map<string, string>;
}

export function loadConfig(flags: Flags, env: Environment = process.env): Config {
  return loadWithSources(flags, env).config;
}

export function configFileOf(flags: Flags, env: Environment = process.env): string | undefined {
  return flags.config ?? (env.TOOLDB_CONFIG || undefined);
}

/** Flags win over TOOLDB_* variables, those over the file, and that over the defaults. */
export function loadWithSources(
  flags: Flags,
  variables: Environment = process.env,
  options = {},
): Loaded {
  const env = withoutServiceLinks(variables);
  checkSpelling(env);
  const file = configFileOf(flags, env);
  const input = file === undefined ? options : readConfigFile(file);
  const origin = file ?? "the options";
  const sources = new Map<string, string>();

  for (const setting of SETTINGS) {
    const name = setting.path.join(".");
    // A flag that is repeated to make a list has the singular for its name.
    const flagName = name in flags ? name : name.replace(/s$/, "");
    const flag = flags[flagName];
    const given = flag ?? (env[setting.variable] || undefined);
    if (given !== undefined) {
      assign(input, setting.path, typeof given === "string" ? fromText(setting, given) : given);
      const spelled = `--${flagName.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
      sources.set(name, flag === undefined ? setting.variable : spelled);
    } else if (valueAt(input, setting.path) !== undefined) {
      sources.set(name, origin);
    }
  }

  const { data, error } = configSchema.safeParse(input, { reportInput: true });
  if (error) {
    const problems = error.issues.map((issue) => explain(issue, sources, origin));
    throw new UserError([...new Set(problems)].join(" "));
  }
  if ((data.tlsCert === undefined) !== (data.tlsKey === undefined)) {
    throw new UserError("tlsCert and tlsKey go together. Set both, or neither.");
  }

  // A path in the file is relative to the file; any other, to the working directory.
  const locate = (name: string, path: string): string =>
    resolve(file && sources.get(name) === file ? dirname(file) : "", expandHome(path));
  const config = {
    ...followDialect({ ...followDomain(data, sources), repo: locate("repo", data.repo) }, sources),
    store: readStore(data.store, sources, env),
    plugins: data.plugins.map((plugin) => locate("plugins", plugin)),
    tlsCert: data.tlsCert && locate("tlsCert", data.tlsCert),
    tlsKey: data.tlsKey && locate("tlsKey", data.tlsKey),
  };
  return { config, file, sources };
}

/** The value of a setting such as `["limits", "connections"]`. */
export function valueAt(settings: object, path: string[]): unknown {
  return path.reduce<unknown>(
    (table, name) => (isObject(table) ? table[name] : undefined),
    settings,
  );
}

/** No shell reads a config file or a unit's variables, so `~` arrives as it was typed. */
function expandHome(path: string): string {
  return path.replace(/^~(?=\/|$)/, () => homeFolder(`write ${path} without its ~`));
}

function readConfigFile(file: string): JsonObject {
  const text = readTextFile(file, "the config file");
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.split("\n")[0];
    const line = text.split("\n")[error.line - 1] ?? "";
    const [, hint = ""] = PASTED.find(([sign]) => sign.test(line)) ?? [];
    throw new UserError(`${file}, line ${error.line}, column ${error.column}: ${cause}.${hint}`);
  }
}

function assign(target: JsonObject, [name = "", ...rest]: string[], value: unknown): void {
  if (rest.length === 0) {
    target[name] = value;
    return;
  }
  const section = (target[name] ??= {});
  if (isObject(section)) assign(section, rest, value);
}

function explain(issue: z.core.$ZodIssue, sources: Map<string, string>, file?: string): string {
  const spell = (path: PropertyKey[]): string =>
    path
      .map((part) => (typeof part === "number" ? `[${part}]` : `.${String(part)}`))
      .join("")
      .slice(1);

  if (issue.code === "unrecognized_keys") {
    const problems = issue.keys.map(
      (key) =>
        `${spell([...issue.path, key])} in ${file} is not a setting. ${remedy(issue.path, key)}`,
    );
    return problems.join(" ");
  }
  const setting = issue.path.filter((part) => typeof part === "string").join(".");
  const source = sources.get(setting) ?? file;
  const where = source === file ? `${spell(issue.path)} in ${file}` : source;
  if (issue.input === undefined) return `${where} is missing.`;
  const expected = issue.message.startsWith("must") ? issue.message : "must be a table";
  const given = typeof issue.input === "number" ? issue.input : JSON.stringify(issue.input);
  const quoted = issue.code === "invalid_type" && /^"(\d+|true|false)"$/.test(String(given));
  const unquote = quoted && source === file && /number|true/.test(expected);
  return `${where} ${expected}, not ${given}.${unquote ? " Leave out the quotes." : ""}`;
}

/** What to do about a key that the table at `section` does not have. */
function remedy(section: PropertyKey[], key: string): string {
  const known =
    section[0] === "rules"
      ? Object.keys(configSchema.shape.rules.unwrap().element.shape)
      : SETTINGS.filter(({ path }) => section.every((part, at) => path[at] === part)).map(
          ({ path }) => path[section.length] ?? "",
        );
  // In TOML, a line that is added at the end of a file falls under the last heading.
  const home = SETTINGS.find(({ path }) => path.at(-1) === key)?.path;
  if (home) {
    return `Move ${key} ${home.length > 1 ? `under [${home[0]}]` : "above the first [section]"}.`;
  }
  const meant = nearest(key, known);
  return meant ? `Did you mean ${meant}?` : "Remove it.";
}
