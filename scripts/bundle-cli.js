// Packs the compiled CLI and its libraries into a few files. Loading libp2p's two thousand modules
// one by one would double the daemon's start-up time and its idle memory.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { writeNotices } from "./notices.js";

const outdir = "dist/bundle";

/** What a migration throws must be the `UserError` that the CLI knows, so that file stays outside. */
const sharedErrors = {
  name: "shared-errors",
  setup(bundler) {
    bundler.onResolve({ filter: /(\/util|^\.)\/errors\.js$/ }, ({ path, resolveDir }) =>
      /dist[\\/]src[\\/]util[\\/]errors\.js$/.test(join(resolveDir, path))
        ? { path: "../src/util/errors.js", external: true }
        : undefined,
    );
  },
};

rmSync(outdir, { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: ["dist/src/cli/main.js"],
  outdir,
  bundle: true,
  splitting: true,
  platform: "node",
  format: "esm",
  target: "node20.19",
  // These find their native code by their own path.
  external: ["lmdb", "classic-level", "node-datachannel", "koffi", "bufferutil"],
  // CommonJS libraries require Node's own modules.
  banner: {
    js: 'import { createRequire as makeRequire } from "node:module"; const require = makeRequire(import.meta.url);',
  },
  plugins: [sharedErrors],
  metafile: true,
  logLevel: "error",
});
writeNotices(metafile, join(outdir, "NOTICES.txt"));
