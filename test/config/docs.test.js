// docs/configuration.md against the schema and the command line.
import { readFileSync } from "node:fs";
import { SETTINGS } from "#src/config/environment.js";
import { loadConfig } from "#src/config/load.js";
import { cli, tempFile } from "#support/daemon.js";
import t from "tap";

const page = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");
const rows = page
  .split("\n")
  .filter((line) => /^\| `[a-z]/.test(line))
  .map((line) => line.split("|").map((cell) => cell.trim().replaceAll("`", "")))
  .map(([, key, variable, flag, initial]) => ({ key, variable, flag, initial }));

t.test("the page lists every setting, with its variable", async (t) => {
  const settings = SETTINGS.filter(({ path }) => !["limits", "rules"].includes(path[0]));
  t.strictSame(
    Object.fromEntries(rows.map(({ key, variable }) => [key, variable])),
    Object.fromEntries(settings.map(({ path, variable }) => [path.join("."), variable])),
  );
});

t.test("its defaults are the real ones", async (t) => {
  const config = loadConfig({}, {});
  const inWords = ["repo", "threads", "acmeDirectory"];
  for (const { key, initial } of rows.filter(({ key }) => !inWords.includes(key))) {
    const value = key.split(".").reduce((section, name) => section[name], config);
    t.equal(initial, JSON.stringify(value) ?? "none", key);
  }
});

t.test("its flags are those of start", async (t) => {
  const { stdout } = await cli(["start", "--help"]);
  const flags = rows.flatMap(({ flag }) => flag || []);
  const others = ["--config", "--migrate"].filter((flag) => page.includes(`\`${flag}\``));
  t.strictSame(stdout.match(/(?<=^ {2})--[\w-]+/gm).sort(), [...flags, ...others].sort());
});

t.test("its example loads", async (t) => {
  const config = tempFile("node.toml", /```toml\n(.*?)```/s.exec(page)[1]);
  t.match(loadConfig({ config }, {}), { topic: "my-app", rules: [{ writesPerMinute: 30 }] });
});
