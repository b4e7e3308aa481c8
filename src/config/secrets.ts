import { UserError } from "../util/errors.js";
import type { Environment } from "./environment.js";
import { readTextFile } from "./text-file.js";

/** A secret file's text, without its final newline or blank lines around it. */
export function readSecretFile(path: string, what: string): string {
  const secret = readTextFile(path, what).replace(/^(?:[ \t]*\n)+|(?:\n[ \t]*)+$/g, "");
  if (secret === "") throw new UserError(`${path} is empty. Put the secret on its first line.`);
  return secret;
}

/** Reads the variable `name`, or the file that `name`_FILE points to. Empty counts as unset. */
export function readSecret(name: string, env: Environment = process.env): string | undefined {
  const [value, file] = [env[name], env[`${name}_FILE`]];
  if (value && file) throw new UserError(`${name} and ${name}_FILE are both set. Unset one.`);
  return file ? readSecretFile(file, `${name}_FILE`) : value || undefined;
}
