import { readFileSync } from "node:fs";
import { parse } from "smol-toml";
import t from "tap";
import { DEFAULT_LIMITS } from "#src/config/limits.js";
import { configSchema } from "#src/config/schema.js";

const page = (name) => readFileSync(new URL(`../../docs/${name}.md`, import.meta.url), "utf8");
const UNITS = { KiB: 1024, MiB: 1024 * 1024, s: 1000, min: 60_000 };

t.test("the page of limits lists each one with its default", async (t) => {
  const rows = page("limits").matchAll(/^\| `(\w+)` +\| ([\d,]+) ?(\w*) +\|/gm);
  const listed = [...rows].map(([, name, digits, unit]) => [
    name,
    Number(digits.replaceAll(",", "")) * (unit ? UNITS[unit] : 1),
  ]);
  t.strictSame(listed.sort(), Object.entries(DEFAULT_LIMITS).sort());
});

t.test("the page of rules lists each field", async (t) => {
  const [, section] = /^## Fields$(.*?)^## /ms.exec(page("rules"));
  const listed = [...section.matchAll(/^\| `(\w+)`/gm)].map(([, name]) => name);
  t.strictSame(listed, Object.keys(configSchema.shape.rules.unwrap().element.shape));
});

t.test("their examples are valid settings", async (t) => {
  const examples = [...(page("limits") + page("rules")).matchAll(/^```toml$(.*?)^```$/gms)];
  t.ok(examples.length > 0);
  for (const [, toml] of examples) t.error(configSchema.safeParse(parse(toml)).error);
});
