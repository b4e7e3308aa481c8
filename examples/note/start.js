// Starts a node, and serves the page with its libraries bundled.
import { join } from "node:path";
import { context } from "esbuild";
import { startNode } from "tooldb-node";

const here = (path) => join(import.meta.dirname, path);
const { PORT = 3090, NODE_PORT = 8090, REPO = here("data") } = process.env;

const node = await startNode({ repo: REPO, port: Number(NODE_PORT) });
const bundler = await context({
  entryPoints: [here("page/*")],
  loader: { ".html": "copy" },
  define: { "import.meta.nodeUrl": JSON.stringify(node.url) },
  ...{ bundle: true, format: "esm", outdir: here("served"), write: false },
});
const { port } = await bundler.serve({ host: "127.0.0.1", port: Number(PORT) });
console.log(`The note is at http://localhost:${port}`);

const stop = () => Promise.all([bundler.dispose(), node.close()]);
process.once("SIGINT", stop).once("SIGTERM", stop);
