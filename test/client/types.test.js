import { join } from "node:path";
import t from "tap";
import ts from "typescript";

const APP = `
  import { MapCrdt, ToolDb as Stock } from "tool-db";
  import Adapter from "tooldb-node/adapter";
  import { ToolDb, type VerificationData } from "tooldb-node/client";

  new Stock({ networkAdapter: Adapter });
  const db = new ToolDb({ peers: ["ws://localhost:8080", { host: "localhost", port: 8081 }] });
  db.addKeyListener<{ text: string }>("chat-", (record) => record.v.text.trim());
  db.addCustomVerification("n", async ({ v }: VerificationData<number>, old) => v > (old ?? 0));
  await db.putCrdt("map", new MapCrdt<number>("ann"));
  await db.getCrdt("map", new MapCrdt<number>("ann"));
  const watch = db.watch<{ text: string }>("chat-", { limit: 50, reverse: true });
  watch.subscribe(({ records }) => records.map(({ v, pending }) => pending ?? v.text.trim()));
  db.on("data", ({ k }) => k.trim()).on("an app's own", (count: number) => count);
  const mistake: number = await db.getData<number>("n");`;

t.test("an app in strict TypeScript compiles, all but its one mistake", async (t) => {
  const file = join(import.meta.dirname, "typed-app.ts");
  const options = { strict: true, skipLibCheck: true, types: [], module: ts.ModuleKind.NodeNext };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === file ? APP : ts.sys.readFile(path));
  const problems = ts.getPreEmitDiagnostics(ts.createProgram([file], options, host));
  t.same(
    problems.map(({ messageText }) => messageText.messageText ?? messageText),
    ["Type 'number | null' is not assignable to type 'number'."],
  );
});
