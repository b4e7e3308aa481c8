import { execFile } from "node:child_process";
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import t from "tap";
import { packageFile, VERSION } from "#src/package.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { startNode, tempDir } from "#support/daemon.js";

const node = await startNode(t);
const cwd = tempDir();
const write = (name, text) => writeFileSync(join(cwd, name), text);
const run = async (...command) =>
  (await promisify(execFile)("/usr/bin/env", ["-u", "NODE_OPTIONS", ...command], { cwd })).stdout;

write("package.json", '{ "type": "module" }');
await run("npm", "pack", packageFile("packages/tooldb-client"));
await run("npm", "install", "--offline", "--no-audit", `./tooldb-client-${VERSION}.tgz`);

// With an Ethereum account, whose code is loaded apart.
const APP = `
  import { ToolDb, ToolDbError } from "tooldb-client";
  import { seal, unseal } from "tooldb-client/encryption";

  const db = new ToolDb({ peers: ["${node.url}"] });
  await db.keysSignIn("17".repeat(32));
  await db.putData("note", await seal(db, "hello"), true);
  const refused = await unseal(db, 1).catch((error) => error instanceof ToolDbError);
  console.log("read", await unseal(db, await db.getData("note", true)), refused);
  await db.close();`;
write("app.js", APP);
write("index.html", '<script type="module" src="shared.js"></script>');
write(
  "shared.js",
  `import "./app.js";
  import { ToolDb } from "tooldb-client";
  import { ToolDbProvider } from "tooldb-client/yjs";
  import * as Y from "yjs";

  const name = crypto.randomUUID();
  const open = () => new ToolDbProvider(new ToolDb({ peers: ["${node.url}"], storage: false }), name, new Y.Doc()).doc.getText();
  const [ann, bob] = [open(), open()];
  bob.observe(() => console.log("shared", bob.toString()));
  ann.insert(0, "edit");`,
);

t.test("tooldb-client installs alone, and runs in Node", async (t) => {
  t.same(readdirSync(join(cwd, "node_modules")), [".package-lock.json", "tooldb-client"]);
  t.equal(await run(process.execPath, "app.js"), "read hello true\n");
});

t.test("it has each entry point of the client", async (t) => {
  const sources = (manifest) =>
    Object.values(JSON.parse(readFileSync(packageFile(manifest))).exports)
      .flatMap(({ types = "" }) => /(client|encryption|yjs)\/.*/.exec(types)?.[0] ?? [])
      .sort();
  t.same(sources("packages/tooldb-client/package.json"), sources("package.json"));
});

t.test("its types need no other package's", async (t) => {
  const { default: ts } = await import("typescript");
  write("typed.ts", `${APP} const mistake: number = await db.getData<number>("n");`);
  const options = {
    strict: true,
    types: [],
    module: ts.ModuleKind.NodeNext,
    skipDefaultLibCheck: true,
  };
  const problems = ts.getPreEmitDiagnostics(ts.createProgram([join(cwd, "typed.ts")], options));
  t.same(
    problems.map(({ messageText }) => messageText.messageText ?? messageText),
    ["Type 'number | null' is not assignable to type 'number'."],
  );
});

t.test("under Vite", async (t) => {
  for (const name of ["yjs", "y-protocols"]) {
    symlinkSync(packageFile(`node_modules/${name}`), join(cwd, "node_modules", name));
  }
  const vite = await import("vite");
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const customLogger = { ...vite.createLogger("silent"), warn, warnOnce: warn, error: warn };
  const address = { host: "127.0.0.1", port: 0 };
  const config = {
    root: cwd,
    configFile: false,
    logLevel: "warn",
    customLogger,
    server: address,
    preview: address,
  };

  t.test("the core is under 35 KB gzipped", async (t) => {
    write("core.js", 'import { ToolDb } from "tooldb-client"; globalThis.db = new ToolDb();');
    const rolldownOptions = { input: join(cwd, "core.js") };
    const { output } = await vite.build({ ...config, build: { write: false, rolldownOptions } });
    const loaded = (name) => {
      const { code, imports } = output.find(({ fileName }) => fileName === name);
      return [code, ...imports.flatMap(loaded)];
    };
    const { length } = gzipSync([...new Set(loaded(output[0].fileName))].join("\n"));
    t.ok(length < 35_000, `${length} bytes`);
  });

  t.test("an app runs in development and built, without a warning", needsChromium, async (t) => {
    const browser = await launchBrowser(t);
    await vite.build(config);
    for (const server of [
      await (await vite.createServer(config)).listen(),
      await vite.preview(config),
    ]) {
      t.teardown(() => server.close());
      const page = await openPage(browser, "about:blank");
      const lines = ["read", "shared"].map((word) =>
        page.waitForEvent("console", (line) => line.text().startsWith(word)),
      );
      await page.goto(server.resolvedUrls.local[0]);
      t.same(
        (await Promise.all(lines)).map((line) => line.text()),
        ["read hello true", "shared edit"],
      );
      t.same(page.errors, []);
    }
    t.same(warnings, []);
  });
});
