// A node as its operator sees it: through the commands and the admin port.
import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { text } from "node:stream/consumers";
import { cli, startNode } from "./daemon.js";

/** Starts a node with its admin port on. `node.admin` is that port's URL. */
export async function startWatched(t, { args = [], ...options } = {}) {
  const node = await startNode(t, { ...options, args: ["--admin-port", 0, ...args] });
  node.admin = (await node.logs.take(({ msg }) => msg.includes("status page"))).url;
  return node;
}

/** Runs a command against a node. */
export function command(node, ...args) {
  return cli([...args, "--repo", node.repo]);
}

/** Runs a command with `--json`, and gives what it printed. */
export async function answer(node, ...args) {
  const { code, stdout, stderr } = await command(node, ...args, "--json");
  if (code !== 0) throw new Error(`${args.join(" ")} ended with ${code}: ${stderr}`);
  return JSON.parse(stdout);
}

/** The samples of `/metrics`, by their name and labels as they are written there. */
export async function scrape(node) {
  const lines = (await (await fetch(`${node.admin}/metrics`)).text()).split("\n");
  const samples = lines.filter((line) => /^\w/.test(line)).map((line) => /^(.*) (\S+)$/.exec(line));
  return Object.fromEntries(samples.map(([, name, value]) => [name, Number(value)]));
}

/** One request on a connection of its own. Unlike `fetch`, it can set Host and trust a `ca`. */
export async function request(url, options = {}) {
  const client = url.startsWith("https:") ? https : http;
  const [response] = await once(
    client.request(url, { agent: false, ...options }).end(),
    "response",
  );
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}
