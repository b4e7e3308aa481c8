import { createInterface } from "node:readline";
import { printable } from "../util/printable.js";

/** Whether a person is there to be asked. */
export function onTerminal(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY;
}

/** Asks a question on the terminal. Anything but a yes is a no. */
export function confirm(question: string): Promise<boolean> {
  const reader = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise<boolean>((resolve) => {
    reader.once("close", () => resolve(false));
    reader.question(`${printable(question)} [y/N] `, (answer) =>
      resolve(/^y(es)?$/i.test(answer.trim())),
    );
  }).finally(() => reader.close());
}
