// Programs that some tests need, and that a machine may lack.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The path of a program. Debian keeps /usr/sbin off an ordinary user's PATH. */
export function findProgram(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** The options of a test that runs these programs: `t.test(name, needs("nginx"), ...)`. */
export function needs(...names) {
  const missing = names.find((name) => !findProgram(name));
  return { skip: missing ? `${missing} is not installed` : false };
}
