import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

let root = import.meta.dirname;
while (!existsSync(join(root, "package.json"))) root = dirname(root);

/** The path of a file of this package, wherever it is installed. */
export function packageFile(path: string): string {
  return join(root, path);
}

export const VERSION = (
  JSON.parse(readFileSync(packageFile("package.json"), "utf8")) as { version: string }
).version;
