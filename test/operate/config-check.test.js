import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { cli, tempFile } from "#support/daemon.js";
import { stringify } from "smol-toml";
import t from "tap";

t.jobs = 2;

const check = (settings, args = [], env = {}) => {
  const file = tempFile("node.toml", stringify({ repo: "repo", ...settings }));
  return cli(["config", "check", "--config", file, ...args], { env }).then((result) => {
    return { ...result, file };
  });
};
const plugin = (source) => ({ plugins: [tempFile("plugin.mjs", `export default ${source}`)] });

t.test("it shows each setting with its source, and no secret", async (t) => {
  const env = { TOOLDB_POW: "2", TOOLDB_CLUSTER_SECRET: "hush" };
  const settings = { domain: "db.example.test", pow: 1, rules: [{ prefix: "a*" }] };
  const { code, stdout, file } = await check(settings, [], env);
  t.equal(code, 0);
  const rows = stdout.split("\n").map((line) => line.replace(/ +/g, " "));
  for (const row of [
    `domain ${file} "db.example.test"`,
    "pow TOOLDB_POW 2",
    "port domain 443",
    "limits.keyBytes default 1024",
    'TOOLDB_CLUSTER_SECRET the environment "(secret)"',
    `${file} is valid.`,
  ]) {
    t.ok(rows.includes(row), row);
  }
  t.match(stdout, 'warning: The rule for "a*"');
});

t.test("it loads the plugins, away from the repo", async (t) => {
  const writes = 'async (db) => { setInterval(() => {}, 1000); await db.putData("a", 1) }';
  const { code, stdout, file } = await check(plugin(writes), ["--json"]);
  t.has([code, JSON.parse(stdout)], [0, { file, warnings: [] }]);
  t.notOk(existsSync(join(dirname(file), "repo")));
  t.match(await check(plugin("(db) => db.nothing()")), { code: 1, stderr: /failed to load: db/ });
});

t.test("it fails where start would", async (t) => {
  t.match(await check({ prot: 1 }), { code: 1, stderr: /Did you mean port/ });
  t.match(await check({ tlsCert: "a", tlsKey: "b" }), { code: 1, stderr: /Cannot use the cert/ });
  const env = { TOOLDB_PASSPHRASE_FILE: "nowhere" };
  t.match(await check({}, [], env), { code: 1, stderr: /nowhere: it does not exist/ });
});
