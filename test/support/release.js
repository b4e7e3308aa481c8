// The first release, built from the project's own history.
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { tempDir } from "./daemon.js";

const FIRST_RELEASE = "95a6b7b";
const PROJECT = join(import.meta.dirname, "../..");

/** Resolves with the path of its command, for the option `bin`. */
export async function buildFirstRelease(root = tempDir()) {
  mkdirSync(root, { recursive: true });
  const input = execFileSync("git", ["archive", FIRST_RELEASE], { cwd: PROJECT, maxBuffer: 1e8 });
  execFileSync("tar", ["x"], { cwd: root, input });
  symlinkSync(join(PROJECT, "node_modules"), join(root, "node_modules"));
  const sources = ["src", "migrations"].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((name) => join(root, folder, name)),
  );
  const entryPoints = sources.filter((path) => path.endsWith(".ts"));
  await build({ entryPoints, outbase: root, outdir: join(root, "dist"), target: "es2023" });
  execFileSync(process.execPath, ["scripts/bundle-cli.js"], { cwd: root });
  return join(root, "bin/tooldb-node.js");
}
