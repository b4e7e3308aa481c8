// Fills packages/tooldb-client/dist from the build. That package's `exports` say what goes in.
import { cpSync, existsSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { build } from "esbuild";
import { writeNotices } from "./notices.js";

process.chdir(join(import.meta.dirname, ".."));
const manifest = JSON.parse(readFileSync("packages/tooldb-client/package.json", "utf8"));
const out = "packages/tooldb-client/dist";

/** The files that the exports name in one folder of `out`, as paths from that folder. */
function exported(folder) {
  const start = `./dist/${folder}/`;
  return Object.values(manifest.exports)
    .flatMap(Object.values)
    .filter((path) => path.startsWith(start))
    .map((path) => path.slice(start.length));
}

/** Entry points share their chunks, so that there is one `ToolDbError`. */
async function bundle(platform, options) {
  const { metafile } = await build({
    entryPoints: exported(platform).map((path) => `dist/src/${path}`),
    absWorkingDir: process.cwd(),
    outbase: "dist/src",
    outdir: join(out, platform),
    external: Object.keys(manifest.peerDependencies),
    ...{ platform, bundle: true, splitting: true, format: "esm", target: "es2022" },
    ...{ metafile: true, logLevel: "warning", ...options },
  });
  writeNotices(metafile, join(out, platform, "NOTICES.txt"));
}

function copyTypes(path) {
  const [from, to] = [join("dist/src", path), join(out, "types", path)];
  if (existsSync(to)) return;
  cpSync(from, to);
  for (const [, imported] of readFileSync(from, "utf8").matchAll(/"(\.\.?\/[^"]+)\.js"/g)) {
    copyTypes(join(dirname(path), `${imported}.d.ts`));
  }
}

rmSync(out, { recursive: true, force: true });
await bundle("browser");
await bundle("node", {
  // Node 20 has no WebSocket, so `ws` is built in. It requires Node's own modules.
  banner: {
    js: 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);',
  },
  external: [...Object.keys(manifest.peerDependencies), "bufferutil", "utf-8-validate"],
});
exported("types").forEach(copyTypes);
