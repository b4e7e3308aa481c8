import { execFile } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { p256Author } from "#support/authors.js";
import { cli, startNode, tempDir, tempFile } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import t from "tap";

t.jobs = 3;

t.test("plugins load in order, before any client is served, and clean up", async (t) => {
  const second = tempFile(
    "with space #1.mjs",
    `export default async (db) => {
      await db.putData("order", [...(await db.getData("order")), "second"]);
      db.addCustomVerification("", (_record, _previous, { source }) => source.kind === "plugin");
      return () => db.putData("farewell", true);
    }`,
  );
  const plugin = (db) => db.putData("order", ["first"]);
  const node = await startNode(t, { plugin, args: ["--plugin", second] });
  const wire = await connect(t, node);
  t.strictSame((await wire.get("order")).v, ["first", "second"]);
  t.equal(await wire.result(p256Author().record("any", 1)), "CustomVerificationFailed");

  t.equal(await node.stop(), 0);
  const again = await connect(t, await node.restart({ plugin: undefined, args: [] }));
  t.equal((await again.get("farewell")).v, true);
});

t.test("a reload reads a plugin anew, be it an ES module or CommonJS", async (t) => {
  const sources = (version) => ({
    "plugin.mjs": `export default (db) => db.addServerFunction("mjs", () => ${version});`,
    "plugin.cjs": `module.exports = (db) => db.addServerFunction("cjs", () => ${version});`,
  });
  const plugins = Object.entries(sources(1)).map(([name, source]) => tempFile(name, source));
  const node = await startNode(t, { config: { plugins } });
  Object.values(sources(2)).forEach((source, at) => writeFileSync(plugins[at], source));
  node.child.kill("SIGHUP");
  await node.logs.take(({ msg }) => msg === "reloaded");
  const wire = await connect(t, node);
  for (const name of ["mjs", "cjs"]) {
    t.match(await wire.request({ type: "function", function: name }), { return: 2 }, name);
  }
});

t.test("a listener still hears, and answers, the last put before a reload or a stop", async (t) => {
  const plugin = (db) => db.addKeyListener("ask-", ({ k }) => db.putData(`answer-${k}`, true));
  const node = await startNode(t, { plugin, config: { triggerDebouce: 500 } });
  const wire = await connect(t, node);
  await wire.put(p256Author().record("ask-reload", 1));
  node.child.kill("SIGHUP");
  await node.logs.take(({ msg }) => msg === "reloaded");
  await wire.put(p256Author().record("ask-stop", 1));
  t.equal(await node.stop(), 0);
  const again = await connect(t, await node.restart());
  t.strictSame(await again.keys("answer-"), ["answer-ask-reload", "answer-ask-stop"]);
});

t.test("a plugin that fails to load stops the start, in one line that names it", async (t) => {
  const start = ["start", "--repo", tempDir(), "--host", "127.0.0.1", "--port", 0, "--p2p-port", 0];
  for (const [source, cause] of [
    [undefined, "there is no such file"],
    ["export default (", "Unexpected end of input"],
    ['import "./missing.mjs";', "missing.mjs"],
    ["export const plugin = () => {};", "its default export is not a function"],
    ['export default async () => { setInterval(() => {}, 9); throw Error("one\\ntwo"); };', "one"],
  ]) {
    const file = source ? tempFile("broken.mjs", source) : join(tempDir(), "absent.mjs");
    const { code, stdout, stderr } = await cli([...start, "--plugin", file]);
    t.equal(code, 1);
    t.match(stderr, new RegExp(`^error: The plugin ${file} failed to load: .*${cause}.*\n$`));
    t.notMatch(stdout, "listening");
  }
});

t.test("the exported types check a plugin, with no other package's types", async (t) => {
  const project = tempDir();
  mkdirSync(join(project, "node_modules"));
  symlinkSync(join(import.meta.dirname, "../.."), join(project, "node_modules/tooldb-node"));
  writeFileSync(
    join(project, "plugin.mts"),
    `import type * as Node from "tooldb-node";
    const short: Node.Verifier<string> = (record, previous, context) => {
      const { source }: Node.VerifierContext<string> = context;
      const kind: Node.Source["kind"] = source.kind;
      return kind === "plugin" || record.v.length > (previous?.length ?? 0);
    };
    const stock = async (msg: Node.VerificationData<number>, previous: any) => msg.v > previous;
    const onKey: Node.KeyListener<string> = (record: Node.SignedRecord<string>) => record.v.trim();
    const onId: Node.IdListener = (message: Node.ToolDbMessage) => message.type;
    const sum: Node.ServerFunction<number, number[]> = (all) => all.reduce((a, b) => a + b);
    export const code: Node.ResultCode = "KeyMismatch";
    const plugin: Node.Plugin = async (db: Node.PluginDb) => {
      const id = db.addCustomVerification("a", short);
      db.addCustomVerification("b", stock);
      db.addKeyListener("a", onKey);
      db.addIdListener("id", onId);
      db.addServerFunction("sum", sum);
      const put: Node.PutMessage<string> = await db.putData("a", "text");
      db.triggerKeyListener("a", put.data);
      (await db.getData<string>("a")).trim();
      db.addCustomVerification("a", () => "yes");
      return () => db.removeCustomVerification(id);
    };
    export default plugin;`,
  );
  const compilerOptions = { strict: true, module: "NodeNext", lib: ["ES2022"], types: [] };
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }));

  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  const compiled = promisify(execFile)(process.execPath, [tsc, "--noEmit"], { cwd: project });
  const { stdout } = await compiled.catch((error) => error);
  const faultyLines = [...stdout.matchAll(/^(\S+)\((\d+),/gm)].map(([, file, at]) => [file, +at]);
  t.strictSame(
    faultyLines,
    [20, 21].map((line) => ["plugin.mts", line]),
    "only the unchecked null and the answer that is no boolean are errors",
  );
});
