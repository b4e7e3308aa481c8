// Builds the real Dockerfile with buildah, and runs the image: npm run test:image
// The build installs packages from npm's registry and takes minutes, so `npm test` leaves it out.
// IMAGE_NODE names the Node binary for the base image, if it is not to be this one.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { packageFile } from "#src/package.js";
import { ethereumAuthor, p256Author } from "#support/authors.js";
import { tempDir } from "#support/daemon.js";
import { needs } from "#support/programs.js";
import { Arrivals } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";
import { fillBase } from "./base-image.js";

const PATIENCE_MS = 30 * 60_000;
const SETTINGS = {
  TOOLDB_HOST: "127.0.0.1",
  TOOLDB_PORT: 0,
  TOOLDB_P2P_PORT: 0,
  TOOLDB_ADMIN_PORT: 0,
};

const storage = ["--storage-driver", "vfs", "--root", tempDir(), "--runroot", tempDir()];
const assignments = (variables) => Object.entries(variables).map((pair) => pair.join("="));

async function buildah(...args) {
  return (await promisify(execFile)("buildah", [...storage, ...args])).stdout.trim();
}

async function buildImage() {
  const base = await buildah("from", "scratch");
  const variables = fillBase(
    await buildah("mount", base),
    process.env.IMAGE_NODE ?? process.execPath,
  );
  await buildah("config", ...assignments(variables).flatMap((pair) => ["--env", pair]), base);
  await buildah("commit", "--rm", base, "localhost/base");
  await buildah(
    ...["build", "--isolation", "chroot", "--pull-never", "--format", "docker"],
    ...["--build-arg", "BASE=localhost/base", "--tag", "localhost/tooldb-node", packageFile(".")],
  );
}

/** The last in the line of processes that `pid` has started. */
function innermost(pid) {
  const [child] = readdirSync(`/proc/${pid}/task`).flatMap(
    (task) => readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").match(/\d+/g) ?? [],
  );
  return child ? innermost(child) : Number(pid);
}

/** Runs a program that runs the node. As in an engine, `stop` signals the node itself. */
async function start(t, program, args) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  const logs = new Arrivals();
  createInterface(child.stdout).on("line", (line) => logs.push(JSON.parse(line)));
  const stop = async (signal) => {
    if ((child.exitCode ?? child.signalCode) === null) process.kill(innermost(child.pid), signal);
    return (await exited)[0];
  };
  t.teardown(() => stop("SIGKILL"));
  return { ...(await logs.take(({ msg }) => msg === "listening", 120_000)), stop };
}

const skip = needs("buildah", "unshare").skip || (process.getuid() !== 0 && "this needs root");

t.setTimeout(PATIENCE_MS);
t.test("the image builds, serves and stops", { skip, timeout: PATIENCE_MS }, async (t) => {
  await buildImage();
  const image = await buildah("inspect", "--type", "image", "localhost/tooldb-node");
  const { config } = JSON.parse(image).Docker;
  const container = await buildah("from", "--pull-never", "localhost/tooldb-node");
  const root = await buildah("mount", container);
  const inside = ["run", "--isolation", "chroot", container, "--"];
  const run = (...command) => buildah(...inside, ...command);
  const command = [...assignments(SETTINGS), ...config.Entrypoint, ...config.Cmd];
  const startContainer = () => start(t, "buildah", [...storage, ...inside, "env", ...command]);
  const checkHealth = () => run(...config.Healthcheck.Test.slice(1));

  t.same(config.Volumes, { "/data": {} });
  for (const path of ["src", "test", "node_modules/typescript", "node_modules/tap"]) {
    t.notOk(existsSync(join(root, "app", path)), `${path} is left behind`);
  }
  await t.rejects(checkHealth(), { stderr: /No node is running on \/data/ });

  const node = await startContainer();
  t.match(await checkHealth(), "healthy");
  const { adminUrl } = JSON.parse(await run("tooldb-node", "status", "--json"));
  t.equal(await run("node", "--print", 'fs.statSync("/data/version").uid'), "1000", "not as root");
  t.match(await (await fetch(node.url.replace("ws", "http"))).text(), node.peerId);
  t.match(await (await fetch(`${adminUrl}/metrics`)).text(), "tooldb_store_writable 1");

  const client = await connect(t, node);
  t.equal(await client.result(p256Author().record("a", 1)), "Verified");
  t.equal(await client.result(ethereumAuthor().record("b", 2)), "Verified");
  t.equal(await node.stop("SIGTERM"), 0);
  t.match((await client.closed).reason, "ShuttingDown");

  const again = await startContainer();
  t.equal(again.peerId, node.peerId, "the volume keeps the identity");
  t.same(await (await connect(t, again)).keys(), ["a", "b"], "and the records");

  // buildah's chroot makes no process namespace.
  const [uid, gid] = config.User.split(":");
  const init = await start(t, "unshare", [
    ...["--pid", "--fork", "--kill-child", "--mount-proc", "--root", root],
    ...["--setuid", uid, "--setgid", gid, "/usr/bin/env", "-i", ...config.Env, ...command],
  ]);
  t.equal(init.pid, 1);
  t.equal(await init.stop("SIGTERM"), 0, "process 1 stops on SIGTERM");
  t.comment(`Node ${await run("node", "--version")}`);
});
