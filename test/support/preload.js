// Faults that only C can cause, in a library that is loaded ahead of the system's.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { tempDir } from "./daemon.js";
import { needs } from "./programs.js";

export const withCompiler = process.platform === "linux" ? needs("cc") : { skip: "it takes Linux" };

/** Compiles a file of `test/faults/`, and returns the variable that loads it into a node. */
export function preloaded(name) {
  const library = join(tempDir(), `${name}.so`);
  const source = join(import.meta.dirname, `../faults/${name}.c`);
  execFileSync("cc", ["-shared", "-fPIC", "-o", library, source]);
  return { LD_PRELOAD: library };
}
