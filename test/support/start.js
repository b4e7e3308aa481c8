import { spawnCli } from "./daemon.js";

/** Asserts that a start ends with status 1 and one line on stderr, which matches `line`. */
export async function failsToStart(t, { repo, args = [], env }, line) {
  const ports = ["--host", "127.0.0.1", "--port", 0, "--p2p-port", 0];
  const child = spawnCli(["start", "--repo", repo, ...ports, ...args], { env });
  let stderr = "";
  child.stderr.setEncoding("utf8").on("data", (text) => (stderr += text));
  // A node that starts after all must fail the test, not hang it.
  child.stdout.on("data", (text) => text.includes('"listening"') && child.kill());
  const code = await new Promise((resolve) => child.on("close", resolve));
  t.equal(code, 1);
  t.match(stderr, /^error: .*\n$/);
  t.match(stderr, line);
}
