// The built CLI as a child process, on loopback only.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { stringify } from "smol-toml";
import { Arrivals } from "./wait.js";

export const BIN = join(import.meta.dirname, "../../bin/tooldb-node.js");

const scratch = mkdtempSync(join(tmpdir(), "tooldb-"));
const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});

/** A new empty folder, which goes when the tests end. */
export function tempDir() {
  return mkdtempSync(join(scratch, "t"));
}

export function tempFile(name, content) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A test file may replace this, to give every command further variables by its arguments. */
export const surroundings = { envFor: () => ({}) };

/** Starts the CLI with a home of its own. `wrapper` is a command to run Node under. */
export function spawnCli(args, { env = {}, nodeArgs = [], wrapper = [], cwd, bin = BIN } = {}) {
  const command = [...wrapper, process.execPath, ...nodeArgs, bin, ...args];
  // tap puts its loader into every child's options, and with it handlers for signals.
  const child = spawn("/usr/bin/env", ["-u", "NODE_OPTIONS", ...command.map(String)], {
    cwd,
    env: { PATH: process.env.PATH, HOME: scratch, ...surroundings.envFor(args), ...env },
  });
  children.add(child);
  child.on("exit", () => children.delete(child));
  child.stdin.on("error", () => {});
  return child;
}

/** Runs a command to its end. */
export async function cli(args, { input = "", ...options } = {}) {
  const child = spawnCli(args, options);
  child.stdin.end(input);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  }
  const [code] = await once(child, "close");
  return { code, ...output };
}

/**
 * Starts a node, and kills it when the test `t` ends. `config` is written as its TOML file, and
 * `plugin` is a plugin's source or a function that needs nothing from around it.
 */
export async function startNode(t, options = {}) {
  const { repo = tempDir(), port = 0, p2pPort = 0, args = [], config, plugin } = options;
  const configFile = config && tempFile("config.toml", stringify(config));
  const source = typeof plugin === "function" ? `export default ${plugin}` : plugin;
  const pluginFile = source && tempFile("plugin.mjs", source);
  const child = spawnCli(
    [
      ...["start", "--repo", repo, "--host", "127.0.0.1", "--port", port, "--p2p-port", p2pPort],
      ...(configFile ? ["--config", configFile] : []),
      ...(pluginFile ? ["--plugin", pluginFile] : []),
      ...args,
    ],
    options,
  );
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  const stop = (signal = "SIGTERM") => (child.kill(signal), exited);
  t.teardown(() => stop("SIGKILL"));

  const logs = new Arrivals();
  let stderr = "";
  child.stderr.setEncoding("utf8").on("data", (text) => (stderr += text));
  createInterface(child.stdout).on("line", (line) => {
    logs.push(line.startsWith("{") ? JSON.parse(line) : { msg: line });
  });
  const ready = await Promise.race([logs.take(({ msg }) => msg === "listening", 60_000), exited]);
  if (typeof ready !== "object") throw new Error(`the node ended with ${ready}: ${stderr}`);

  const { url, peerId, addresses } = ready;
  const tcp = addresses.find((address) => !address.includes("/ws/"));
  const node = {
    ...{ child, exited, stop, logs, ready, repo, configFile, pluginFile, url, peerId, tcp },
    ws: addresses.find((address) => address.includes("/ws/")),
    http: url.replace(/^ws/, "http"),
    port: Number(url.split(":").at(-1)),
    p2pPort: Number(/\/tcp\/(\d+)/.exec(tcp)?.[1] ?? p2pPort),
    stderr: () => stderr,
    /** Starts a stopped node again, on the same repo and ports. */
    restart: (changes) =>
      startNode(t, { ...options, repo, port: node.port, p2pPort: node.p2pPort, ...changes }),
  };
  return node;
}
