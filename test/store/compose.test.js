// No container runs here. The compose file's settings do, and so does its balancer.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { answer } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { freePort, startNode, tempDir, tempFile } from "#support/daemon.js";
import { skip, startPostgres } from "#support/postgres.js";
import { findProgram, needs } from "#support/programs.js";
import { shipped } from "#support/shipped.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";
import { parse } from "yaml";

const ann = p256Author();

t.test("three nodes behind the balancer", { skip: skip || needs("caddy").skip }, async (t) => {
  const server = await startPostgres(t);
  const edits = {
    "${DATABASE_PASSWORD:?set it to a long random text}": "a-password-of-this-test",
    "database:5432": server.host,
    "10.0.0.0/8": "127.0.0.1",
  };
  const { services } = parse(shipped("compose.postgres.yaml", edits), { merge: true });
  const { POSTGRES_USER: user, POSTGRES_PASSWORD: password } = services.database.environment;
  // The image does this by itself.
  await server.query(`create database ${user}`);
  await server.query(
    `alter user ${user} password '${password}';
     copy (values ('host all all all scram-sha-256')) to '${server.folder}/pg_hba.conf';
     select pg_reload_conf()`,
  );

  const names = ["node1", "node2", "node3"];
  const env = (name) => ({ ...services[name].environment, TOOLDB_MIGRATE: "true" });
  const nodes = await Promise.all(names.map((name) => startNode(t, { env: env(name) })));
  const port = await freePort();
  const snippet = shipped("balancer.Caddyfile", {
    ":8080 {\n\treverse": `http://127.0.0.1:${port} {\nbind 127.0.0.1\nreverse`,
    ...Object.fromEntries(names.map((name, at) => [`${name}:8080`, `127.0.0.1:${nodes[at].port}`])),
  });
  const config = tempFile("Caddyfile", `{\nadmin off\nauto_https off\n}\n${snippet}`);
  const options = { env: { HOME: tempDir() }, stdio: "ignore" };
  const caddy = spawn(findProgram("caddy"), ["run", "--config", config], options);
  const exited = once(caddy, "exit");
  t.teardown(() => (caddy.kill("SIGKILL"), exited));
  const balancer = { url: `ws://127.0.0.1:${port}` };
  await until("the balancer", () => fetch(`http://127.0.0.1:${port}/readyz`).catch(() => false));

  const wires = [];
  while (wires.length < 3) wires.push(await connect(t, balancer, { localAddress: "127.0.0.7" }));
  for (const wire of wires) await wire.subscribe("news");
  t.equal(await wires[0].result(ann.record("news", 1)), "Verified");
  for (const wire of wires.slice(1)) t.equal((await wire.pushed("news")).v, 1);
  const clients = await Promise.all(nodes.map((node) => answer(node, "clients")));
  t.match(clients.map((list) => JSON.stringify(list)).join("\n"), /(.*"127.0.0.7".*\n?){3}/);

  await nodes[0].stop("SIGKILL");
  t.equal((await (await connect(t, balancer)).get("news")).v, 1, "a dead node is passed over");
});
