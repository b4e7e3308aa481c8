import { fstatSync, writeFileSync } from "node:fs";
import { codeOf, messageOf } from "../util/errors.js";

/** Makes a command fail if its output was lost, as on a full disk. A reader that left is no loss. */
export function requireWholeOutput(): void {
  const { stdout } = process;
  if (fstatSync(stdout.fd).isFile()) {
    // Node's own takes a write that only partly fits for a success.
    stdout._write = (chunk: Buffer, _encoding, done) => {
      try {
        writeFileSync(stdout.fd, chunk);
      } catch (error) {
        return done(error as Error);
      }
      done();
    };
  }
  let lost: unknown;
  stdout.on("error", (error: Error) => {
    if (codeOf(error) !== "EPIPE") lost ??= error;
  });
  process.on("exit", (code) => {
    if (lost === undefined || code !== 0) return;
    console.error(`error: The output is not complete (${messageOf(lost)}). Do not rely on it.`);
    process.exitCode = 1;
  });
}
