// Maps TOOLDB_* variables onto the schema: `limits.recordBytes` is TOOLDB_LIMITS_RECORD_BYTES.
import { z } from "zod";
import { UserError } from "../util/errors.js";
import { configSchema } from "./schema.js";
import { nearest } from "./spelling.js";

export type Environment = Record<string, string | undefined>;

export interface Setting {
  path: string[];
  variable: string;
  schema: z.ZodType;
}

const PREFIX = "TOOLDB_";

/** Variables that are read elsewhere: they are secrets, or say where things are. */
const OTHER_VARIABLES = [
  "CONFIG",
  "URL",
  "MIGRATE",
  "STORE_FILE",
  ...["PASSPHRASE", "NEW_PASSPHRASE", "KEY_PASSPHRASE", "CLUSTER_SECRET"].flatMap((secret) => [
    secret,
    `${secret}_FILE`,
  ]),
].map((name) => PREFIX + name);

function settingsOf(schema: z.ZodType, path: string[]): Setting[] {
  if (
    schema instanceof z.ZodDefault ||
    schema instanceof z.ZodPrefault ||
    schema instanceof z.ZodOptional
  ) {
    return settingsOf(schema.unwrap() as z.ZodType, path);
  }
  if (schema instanceof z.ZodObject) {
    const fields = Object.entries(schema.shape as Record<string, z.ZodType>);
    return fields.flatMap(([name, field]) => settingsOf(field, [...path, name]));
  }
  const variable = ["TOOLDB", ...path].join("_").replace(/([a-z])([A-Z])/g, "$1_$2");
  return [{ path, variable: variable.toUpperCase(), schema }];
}

export const SETTINGS = settingsOf(configSchema, []);

/** Reads a flag's or variable's text as the setting's type. What does not fit stays text. */
export function fromText({ schema }: Setting, text: string): unknown {
  if (schema instanceof z.ZodNumber) return /^\s*-?\d+\s*$/.test(text) ? Number(text) : text;
  if (schema instanceof z.ZodBoolean) return text === "true" || (text === "false" ? false : text);
  if (schema instanceof z.ZodArray) return text.split(",").flatMap((item) => item.trim() || []);
  return text;
}

/** Other software sets TOOLDB_* variables too, so only a near miss of ours is an error. */
export function checkSpelling(env: Environment): void {
  const known = [...SETTINGS.map(({ variable }) => variable), ...OTHER_VARIABLES];
  const unprefixed = (name: string): string => name.slice(PREFIX.length);
  for (const name of Object.keys(env)) {
    if (!name.startsWith(PREFIX) || known.includes(name)) continue;
    const meant = nearest(unprefixed(name), known.map(unprefixed));
    if (meant) throw new UserError(`${name} is not a setting. Did you mean ${PREFIX}${meant}?`);
  }
}
