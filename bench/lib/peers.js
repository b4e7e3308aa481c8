// Starts the servers in bench/peers, which has dependencies of its own.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { freePort, tempDir } from "#support/daemon.js";

const FOLDER = join(import.meta.dirname, "../peers");

export async function startPeerServer(bench, script) {
  if (!existsSync(join(FOLDER, "node_modules"))) {
    execFileSync("npm", ["ci", "--ignore-scripts", "--silent"], { cwd: FOLDER, stdio: "inherit" });
  }
  const port = await freePort();
  const child = spawn(process.execPath, [join(FOLDER, script), String(port)], {
    cwd: tempDir(),
    env: {},
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  const stop = () => (child.kill("SIGKILL"), exited);
  bench.teardown(stop);
  for await (const line of createInterface(child.stdout)) {
    if (line === "listening") {
      child.stdout.resume();
      return { child, stop, url: `ws://127.0.0.1:${port}` };
    }
  }
  throw new Error(`${script} ended before it listened`);
}
