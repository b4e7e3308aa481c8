// Starts a node with the chat's plugin, and serves the page. Arguments go to `tooldb-node start`.
import { spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { createInterface } from "node:readline";

const here = (path) => join(import.meta.dirname, path);
const TYPES = { ".css": "text/css", ".js": "text/javascript", ".json": "application/json" };

function servePage(nodeUrl) {
  const files = new Map([
    ...readdirSync(here("page")).map((name) => [`/${name}`, readFileSync(here(`page/${name}`))]),
    ["/", readFileSync(here("page/index.html"))],
    ["/client.js", readFileSync(new URL(import.meta.resolve("tooldb-node/client.js")))],
    ["/nodes.json", JSON.stringify([nodeUrl])],
  ]);
  const server = createServer((request, response) => {
    const [path] = request.url.split("?");
    if (!files.has(path)) return response.writeHead(404).end("Not found\n");
    response.setHeader("content-type", TYPES[extname(path)] ?? "text/html").end(files.get(path));
  });
  server.on("error", ({ message }) => {
    console.error(`Cannot serve the page (${message}). Choose another port with PORT.`);
    process.exitCode = 1;
    node.kill();
  });
  server.listen(Number(process.env.PORT ?? 3080), "127.0.0.1", () => {
    console.log(`The chat is at http://localhost:${server.address().port}`);
  });
}

const node = spawn(
  process.execPath,
  [
    ...[here("../../bin/tooldb-node.js"), "start", "--host", "127.0.0.1"],
    ...["--repo", here("data"), "--plugin", here("plugin.js"), ...process.argv.slice(2)],
  ],
  { stdio: ["ignore", "pipe", "inherit"] },
);
node.on("close", (code) => process.exit(process.exitCode ?? code ?? 1));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => node.kill(signal));

createInterface(node.stdout).on("line", (line) => {
  const { msg, level, url, addresses } = line.startsWith("{") ? JSON.parse(line) : { level: 50 };
  if (level >= 50) console.error(line);
  if (msg !== "listening") return;
  console.log(`Its node is at ${url} and ${addresses[0]}`);
  servePage(url);
});
