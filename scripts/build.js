// Compiles the TypeScript into dist/, and bundles the command line and the browser client.
import { spawnSync } from "node:child_process";
import { createRequire } from "node:module";

const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
const { status } = spawnSync(process.execPath, [tsc], { stdio: "inherit" });
if (status !== 0) process.exit(status ?? 1);
await Promise.all([import("./bundle-cli.js"), import("./bundle-client.js")]);
