// Packs the browser client that nodes serve. Each of its files is whole in itself.
import { build } from "esbuild";

const ethereumApart = {
  name: "ethereum-apart",
  setup(bundler) {
    bundler.onResolve({ filter: /ethereum-account\.js$/ }, ({ kind }) =>
      kind === "dynamic-import" ? { path: "./client-ethereum.js", external: true } : undefined,
    );
  },
};

await build({
  entryPoints: {
    client: "dist/src/client/index.js",
    "client-encryption": "dist/src/encryption/index.js",
    "client-ethereum": "dist/src/client/ethereum-account.js",
  },
  outdir: "dist",
  bundle: true,
  minify: true,
  format: "esm",
  platform: "browser",
  target: "es2022",
  legalComments: "eof",
  plugins: [ethereumApart],
  logLevel: "warning",
});
