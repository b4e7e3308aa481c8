import { loadConfig, loadWithSources } from "#src/config/load.js";
import { configWarnings } from "#src/config/warnings.js";
import { allowsOrigin } from "#src/network/origins.js";
import { tempFile } from "#support/daemon.js";
import t from "tap";

t.test("* in an origin is a wildcard that cannot leave its place", async (t) => {
  const cases = {
    "https://*.example.org": [
      ["https://a.example.org", "https://a.b.example.org"],
      ["https://example.org", "https://aexample.org", "https://a.example.org.evil.test"],
      ["http://a.example.org", "https://a.example.org:8", "https://a.exampleXorg", "null"],
    ],
    "http://localhost:*": [
      ["http://localhost:5173", "http://localhost"],
      ["http://localhost.test"],
    ],
    "https://app-*.host.test": [["https://app-12.host.test"], ["https://app-1.evil.host.test"]],
    "https://example.*": [["https://example.org"], ["https://example.evil.test"]],
    "https://*": [["https://a.example.org"], ["http://example.org"]],
    "http://[::1]:*": [["http://[::1]:80"], ["http://1:80"]],
  };
  for (const [pattern, [allowed, ...refused]] of Object.entries(cases)) {
    const { origins } = loadConfig({}, { TOOLDB_ORIGINS: pattern });
    const passed = [...allowed, ...refused.flat()].filter((each) => allowsOrigin(origins, each));
    t.same(passed, allowed, pattern);
  }
});

t.test("* in a rule's prefix gets a warning", async (t) => {
  const rules = [{ prefix: "chat-*" }, { prefix: "chat-" }, { prefix: "*" }, { prefix: ":*.a" }];
  t.equal(configWarnings({ rules }).length, 2);
  t.match(configWarnings({ rules }), [/"chat-\*".* Did you mean "chat-"\?/, /Did you mean ""\?/]);
});

t.test("a bootstrap peer may be a URL", async (t) => {
  const addresses = {
    "wss://DB.example.org": "/dns/db.example.org/tcp/443/tls/ws",
    "https://db.example.org:8443/": "/dns/db.example.org/tcp/8443/tls/ws",
    "ws://127.0.0.1:8080": "/ip4/127.0.0.1/tcp/8080/ws",
    "wss://example.org/apps/db": "/dns/example.org/tcp/443/tls/ws/http-path/apps%2Fdb",
    "ws://[::1]": "/ip6/::1/tcp/80/ws",
    "/dns4/example.org/tcp/4001": "/dns4/example.org/tcp/4001",
  };
  t.same(loadConfig({ bootstrap: Object.keys(addresses) }, {}).bootstrap, Object.values(addresses));
  for (const bad of ["example.org:4001", "wss://example.org/?a", "ftp://example.org", "/dns4"]) {
    t.throws(() => loadConfig({ bootstrap: [bad] }, {}), /--bootstrap must be .* a URL such as/);
  }
});

t.test("a domain gives the settings that have no other source", async (t) => {
  const config = tempFile("node.toml", 'domain = "DB.example.org"');
  const loaded = loadWithSources({ config, topic: "t" }, { TOOLDB_POW: "1" });
  t.has(loaded.config, { port: 443, announce: ["/dns4/db.example.org/tcp/443/tls/ws"] });
  t.equal(loaded.config.publicUrl, "wss://db.example.org");
  t.same(loadConfig({ config, port: "8443", publicUrl: "wss://db.example.org:444" }, {}).announce, [
    "/dns4/db.example.org/tcp/444/tls/ws",
  ]);
  const sources = { domain: config, port: "domain", topic: "--topic", pow: "TOOLDB_POW" };
  t.has(Object.fromEntries(loaded.sources), sources);
  t.same(loadConfig({ config, port: "8443", host: "::" }, {}).announce, [
    "/dns/db.example.org/tcp/8443/tls/ws",
  ]);

  for (const domain of [
    "wss://a.org",
    "a.org:443",
    "*.a.org",
    "localhost",
    "10.0.0.1",
    "../a.org",
  ]) {
    t.throws(() => loadConfig({ domain }, {}), /--domain must be a DNS name/, domain);
  }
  t.throws(() => loadConfig({ config, tlsCert: "a", tlsKey: "b" }, {}), /Unset it, or tlsCert/);
  t.throws(() => loadConfig({ config, port: "80" }, {}), /the same as httpPort/);
});

t.test("what pasting does to a file is named", async (t) => {
  const hints = {
    'topic\u00a0= "a"': /line 1.* no-break or invisible space/,
    "pow = 1\ntopic = “a”": /line 2.* curly quotes/,
    "```toml\npow = 1\n```": /Remove the lines of backticks/,
    'port = "9000"': /not "9000"\. Leave out the quotes\./,
  };
  for (const [text, hint] of Object.entries(hints)) {
    t.throws(() => loadConfig({ config: tempFile("node.toml", text) }, {}), hint);
  }
});
