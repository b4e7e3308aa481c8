import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { loadConfig } from "#src/config/load.js";
import { tempDir, tempFile } from "#support/daemon.js";
import t from "tap";

const file = (text) => tempFile("node.toml", text);

function problem(flags, env = {}) {
  try {
    loadConfig(flags, env);
  } catch (error) {
    if (error.name !== "UserError") throw error;
    return error.message.replaceAll(flags.config, "FILE");
  }
}

t.test("by default a node listens on all interfaces and dials nobody", async (t) => {
  const config = loadConfig({}, {});
  t.hasStrict(config, { host: "0.0.0.0", port: 8080, p2pPort: 4001, topic: "tool-db-default" });
  t.hasStrict(config, { repo: join(homedir(), ".tooldb-node"), pow: 0, accounts: "any" });
  t.strictSame([config.bootstrap, config.plugins], [[], []]);
  t.strictSame(loadConfig({ config: file("# nothing\n") }, {}), config);
});

t.test("a flag wins over a variable, that over the file, and that over the default", async (t) => {
  const config = file("port = 1\np2pPort = 1\npow = 1\n[limits]\nkeyBytes = 1\nnesting = 1");
  const env = { TOOLDB_PORT: "2", TOOLDB_P2P_PORT: "2", TOOLDB_LIMITS_KEY_BYTES: "2" };
  t.hasStrict(loadConfig({ config, port: "0" }, env), {
    ...{ port: 0, p2pPort: 2, pow: 1, triggerDebouce: 100 },
    limits: { keyBytes: 2, nesting: 1, subscriptions: 1000 },
  });
});

t.test("a list replaces the one below it", async (t) => {
  const config = file('plugins = ["/file.js"]');
  const env = { TOOLDB_PLUGINS: "/a.js, /b.js," };
  t.strictSame(loadConfig({ config }, env).plugins, ["/a.js", "/b.js"]);
  t.strictSame(loadConfig({ config, plugin: ["/c,d.js"] }, env).plugins, ["/c,d.js"]);
});

t.test("a variable is read as its setting's type, and an empty one is unset", async (t) => {
  const env = { TOOLDB_TOPIC: "007", TOOLDB_STOCK_SERVERS: "false", TOOLDB_PORT: "" };
  t.hasStrict(loadConfig({}, env), { topic: "007", stockServers: false, port: 8080 });
});

t.test("TOOLDB_CONFIG names the file, unless --config does", async (t) => {
  const env = { TOOLDB_CONFIG: file("pow = 1") };
  t.equal(loadConfig({}, env).pow, 1);
  t.equal(loadConfig({ config: file("pow = 2") }, env).pow, 2);
});

t.test("a path is relative to where it was written, and ~ is the home folder", async (t) => {
  const config = file('repo = "data"\nplugins = ["app.js", "~/mine.js", "~other.js"]');
  const beside = (name) => join(dirname(config), name);
  t.hasStrict(loadConfig({ config }, {}), {
    repo: beside("data"),
    plugins: [beside("app.js"), join(homedir(), "mine.js"), beside("~other.js")],
  });
  t.equal(loadConfig({ config, repo: "here" }, {}).repo, resolve("here"));
  t.equal(loadConfig({ config }, { TOOLDB_REPO: "there" }).repo, resolve("there"));
});

t.test("a file may be saved as Windows saves it", async (t) => {
  const text = '\ufefftopic = "café"\r\npow = 1\r\n';
  for (const encoding of ["utf8", "utf16le"]) {
    const config = file(Buffer.from(text, encoding));
    t.hasStrict(loadConfig({ config }, {}), { topic: "café", pow: 1 });
  }
});

t.test("a misspelt key is named, with the likely one", async (t) => {
  for (const [text, expected] of [
    ["prot = 1", "prot in FILE is not a setting. Did you mean port?"],
    ["p2p-port = 1", "p2p-port in FILE is not a setting. Did you mean p2pPort?"],
    ["triggerDebounce = 1", /Did you mean triggerDebouce\?$/],
    ["[limit]", "limit in FILE is not a setting. Did you mean limits?"],
    ["[limits]\nkey_bytes = 1", /^limits.key_bytes in FILE .* Did you mean keyBytes\?$/],
    ['[[rules]]\nprefix = ""\nalow = []', /^rules\[0\].alow in FILE .* Did you mean allow\?$/],
    ["colour = 1", "colour in FILE is not a setting. Remove it."],
    ["[__proto__]\npow = 1", "__proto__ in FILE is not a setting."],
  ]) {
    t.match(problem({ config: file(text) }), expected, text);
  }
});

t.test("a setting under the wrong heading is told where it belongs", async (t) => {
  t.equal(
    problem({ config: file("[limits]\nport = 1") }),
    "limits.port in FILE is not a setting. Move port above the first [section].",
  );
  t.equal(
    problem({ config: file("keyBytes = 1") }),
    "keyBytes in FILE is not a setting. Move keyBytes under [limits].",
  );
});

t.test("a near miss of a variable is an error, and any other is ignored", async (t) => {
  for (const [name, meant] of [
    ["TOOLDB_PROT", "TOOLDB_PORT"],
    ["TOOLDB_PLUGIN", "TOOLDB_PLUGINS"],
    ["TOOLDB_P2PPORT", "TOOLDB_P2P_PORT"],
    ["TOOLDB_PASPHRASE", "TOOLDB_PASSPHRASE"],
  ]) {
    t.equal(problem({}, { [name]: "x" }), `${name} is not a setting. Did you mean ${meant}?`);
  }
  for (const name of ["HOME", "LOG", "FOO", "SERVICE_HOST", "PORT_8080_TCP", "VERSION"]) {
    t.equal(problem({}, { [`TOOLDB_${name}`]: "x" }), undefined, name);
  }
});

t.test("a bad value is named as it was given, with what is expected", async (t) => {
  const port = "must be a whole number from 0 to 65535";
  for (const text of ["80.5", "1e3", "0x50", "", "eighty"]) {
    t.equal(problem({ p2pPort: text }), `--p2p-port ${port}, not "${text}".`);
  }
  t.equal(problem({}, { TOOLDB_PORT: "65536" }), `TOOLDB_PORT ${port}, not 65536.`);
  t.match(problem({}, { TOOLDB_STOCK_SERVERS: "no" }), /_SERVERS must be true or false, not "no"/);
  t.match(problem({}, { TOOLDB_MESH_DENY: "x" }), /^TOOLDB_MESH_DENY must be a peer id/);
  t.match(problem({}, { TOOLDB_RULES: "x" }), /^TOOLDB_RULES must be a table/);
  t.match(problem({ bootstrap: ["host:4001"] }), /^--bootstrap must be a multiaddr/);
  t.match(problem({ tlsCert: "cert.pem" }), /^tlsCert and tlsKey go together/);

  for (const [text, expected] of [
    ['port = "80"', `port in FILE ${port}, not "80".`],
    ["port = 1.5", `port in FILE ${port}, not 1.5.`],
    ["port = inf", `port in FILE ${port}, not Infinity.`],
    ['accounts = "rsa"', 'accounts in FILE must be one of any, p256, ethereum, not "rsa".'],
    ['plugins = "a.js"', 'plugins in FILE must be a list, not "a.js".'],
    ["limits = 1", "limits in FILE must be a table, not 1."],
    ["[[rules]]\npow = 1", "rules[0].prefix in FILE is missing."],
    ['pow = -1\ntopic = ""', /^topic in FILE must be some text, not ""\. pow in FILE must/],
  ]) {
    t.match(problem({ config: file(text) }), expected, text);
  }
});

t.test("a file that is missing, a folder or no TOML is named", async (t) => {
  t.match(problem({ config: join(tempDir(), "absent") }), /config file FILE: it does not exist/);
  t.match(problem({ config: tempDir() }), /^Cannot read the config file FILE/);
  t.match(problem({ config: file("pow = 1\ntopic = bare") }), /^FILE, line 2, column 9: .*\.$/);
});
