import { SETTINGS } from "#src/config/environment.js";
import { configSchema } from "#src/config/schema.js";
import { shipped } from "#support/shipped.js";
import { parse } from "smol-toml";
import t from "tap";

const example = shipped("config.toml");
const uncomment = (text) => text.replace(/^#(?=[a-z[])/gm, "");
const defaults = configSchema.parse({});

t.test("the example config changes nothing as it comes", async (t) => {
  t.strictSame(configSchema.parse(parse(example)), defaults);
});

t.test("what it shows as a default is the default", async (t) => {
  const paragraphs = example.split("\n\n").filter((text) => !/Example:$/m.test(text));
  const shown = parse(uncomment(paragraphs.join("\n\n")));
  t.has(shown, { port: 8080, limits: { storeBytes: 0 } });
  t.strictSame(configSchema.parse(shown), defaults);
});

t.test("its examples fit the schema, and it has every setting but the limits", async (t) => {
  const all = parse(uncomment(example));
  t.error(configSchema.safeParse(all).error);
  const missing = SETTINGS.filter(({ path: [first, second] }) => {
    return first !== "limits" && (second ? all[first][second] : all[first]) === undefined;
  });
  t.same(
    missing.map(({ path }) => path.join(".")),
    [],
  );
  t.same(
    new Set(all.rules.flatMap(Object.keys)),
    new Set(Object.keys(configSchema.shape.rules.unwrap().element.shape)),
  );
});
