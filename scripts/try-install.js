// Installs the package from a tarball or a git URL into an empty folder, and uses it from there.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

const source = process.argv[2];
assert.ok(source, "Usage: node scripts/try-install.js TARBALL_OR_GIT_URL");

const cwd = mkdtempSync(join(tmpdir(), "tooldb-install-"));
process.on("exit", () => rmSync(cwd, { recursive: true, force: true }));
writeFileSync(join(cwd, "package.json"), '{"private": true, "type": "module"}');
execFileSync("npm", ["install", "--loglevel", "error", source], { cwd, stdio: "inherit" });

const bin = join(cwd, "node_modules/.bin/tooldb-node");
const env = { PATH: process.env.PATH, HOME: cwd };
const run = (command, ...args) =>
  execFileSync(command, args, { cwd, env, encoding: "utf8", timeout: 60_000 });

const flags = ["--host", "127.0.0.1", "--port", "0", "--p2p-port", "0", "--admin-port", "0"];
const node = spawn(bin, ["start", ...flags], { cwd, env, stdio: ["ignore", "pipe", "inherit"] });
process.on("exit", () => node.kill("SIGKILL"));
let url;
for await (const line of createInterface(node.stdout)) {
  if (JSON.parse(line).msg === "listening" && ({ url } = JSON.parse(line))) break;
}
assert.ok(url, "the node did not start");
node.stdout.resume();

// Enough puts at once to need the verifier threads, which are files of their own.
const app = `
  import { ToolDb } from "tooldb-node/client";
  const db = new ToolDb({ peers: ["${url}"] });
  await Promise.all(Array.from({ length: 200 }, (_, n) => db.putData("k" + n, n)));
  await db.close();`;
run(process.execPath, "--input-type=module", "--eval", app);
assert.equal(run(bin, "get", "k199", "--url", url).trim(), "199");

const embedded = `
  import { startNode } from "tooldb-node";
  await (await startNode()).close();`;
run(process.execPath, "--input-type=module", "--eval", embedded);

const { adminUrl } = JSON.parse(run(bin, "status", "--json"));
const http = url.replace(/^ws/, "http");
for (const page of [
  `${http}/`,
  `${http}/docs/client.md`,
  `${http}/client.js`,
  `${adminUrl}/`,
  `${adminUrl}/metrics`,
]) {
  assert.equal((await fetch(page)).status, 200, page);
}

node.kill("SIGTERM");
assert.deepEqual(await once(node, "exit"), [0, null]);
run(bin, "migrate", "status");
run(bin, "verify");
console.log(`The install from ${source} works.`);
