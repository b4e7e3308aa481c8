// Passphrases come from the environment, a file or the terminal, and never from an argument.
import { existsSync } from "node:fs";
import { createInterface } from "node:readline";
import { readSecret } from "../../config/secrets.js";
import { resolvePassphrase } from "../../repo/identity.js";
import { checkNewPassphrase } from "../../repo/keychain.js";
import type { RepoPaths } from "../../repo/layout.js";
import { UserError } from "../../util/errors.js";

/** The passphrase of a repo's keys. */
export async function repoPassphrase(paths: RepoPaths): Promise<string> {
  const given = readSecret("TOOLDB_PASSPHRASE");
  const ask = given === undefined && process.stdin.isTTY && !existsSync(paths.passphrase);
  return ask ? prompt("Passphrase of the repo: ") : resolvePassphrase(paths, given);
}

/** A passphrase that exists already. */
export async function knownPassphrase(variable: string, question: string): Promise<string> {
  const given = readSecret(variable);
  if (given !== undefined) return given;
  if (process.stdin.isTTY && !process.stdin.readableEnded) return prompt(`${question}: `);
  throw new UserError(
    `A passphrase is needed. Set ${variable} or ${variable}_FILE, or run this on a terminal.`,
  );
}

/** A passphrase to protect something with. One that is typed must be typed twice. */
export async function newPassphrase(variable: string, question: string): Promise<string> {
  const passphrase = await knownPassphrase(variable, question);
  checkNewPassphrase(passphrase);
  if (readSecret(variable) === undefined) await confirm(passphrase);
  return passphrase;
}

/** The passphrase for a new repo, where nobody is to be asked. */
export function givenPassphrase(): Promise<string | undefined> {
  return Promise.resolve(readSecret("TOOLDB_PASSPHRASE"));
}

/** The passphrase for a new repo. Undefined asks for a generated one. */
export async function firstPassphrase(): Promise<string | undefined> {
  const given = await givenPassphrase();
  if (given !== undefined || !process.stdin.isTTY) return given;
  const typed = await prompt("Passphrase for the keys (empty to generate one): ");
  if (typed === "") return undefined;
  checkNewPassphrase(typed);
  await confirm(typed);
  return typed;
}

async function confirm(passphrase: string): Promise<void> {
  if ((await prompt("Type it again: ")) === passphrase) return;
  throw new UserError("The two passphrases differ, so nothing was changed. Try again.");
}

function prompt(question: string): Promise<string> {
  // With no output, readline takes the terminal's echo away and gives none of its own.
  const reader = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  process.stderr.write(question);
  return new Promise<string>((resolve, reject) => {
    const giveUp = (): void => reject(new UserError("No passphrase was given."));
    reader.once("line", resolve).once("SIGINT", giveUp).once("close", giveUp);
  }).finally(() => {
    reader.close();
    process.stderr.write("\n");
  });
}
