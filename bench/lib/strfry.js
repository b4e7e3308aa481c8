// Starts the strfry that STRFRY names. It keeps its defaults, but for what the workload needs.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { freePort, tempDir, tempFile } from "#support/daemon.js";
import { until } from "#support/wait.js";

export async function startStrfry(bench) {
  const port = await freePort();
  const config = `
    db = "${tempDir()}/"
    dbParams { mapsize = 100000000000 }
    relay {
      bind = "127.0.0.1"
      port = ${port}
      nofiles = 0
      maxFilterLimit = 10000
      maxSubsPerConnection = 10000
    }`;
  // It would log a line for each event.
  const args = ["--verbosity=WARNING", `--config=${tempFile("strfry.conf", config)}`, "relay"];
  const child = spawn(process.env.STRFRY, args, { cwd: tempDir(), env: {}, stdio: "ignore" });
  const exited = once(child, "exit");
  const stop = () => (child.kill("SIGKILL"), exited);
  bench.teardown(stop);
  await until("strfry", () => fetch(`http://127.0.0.1:${port}`).catch(() => false));
  return { child, stop, url: `ws://127.0.0.1:${port}` };
}
