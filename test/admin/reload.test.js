import { once } from "node:events";
import { copyFileSync, rmSync, writeFileSync } from "node:fs";
import { connect as connectTls } from "node:tls";
import { answer, command } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { makeCertificate } from "#support/certificates.js";
import { startNode, tempFile } from "#support/daemon.js";
import { needs } from "#support/programs.js";
import { connect } from "#support/wire.js";
import { stringify } from "smol-toml";
import t from "tap";

t.jobs = 3;

const ann = p256Author();
const closed = (prefix) => ({ prefix, deny: [ann.address] });
const configure = (node, config) => writeFileSync(node.configFile, stringify(config));
const refusing = (prefix) => `(db) => void db.addCustomVerification("${prefix}", () => false)`;

async function servedName({ port }) {
  const socket = connectTls({ host: "127.0.0.1", port, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const { CN } = socket.getPeerCertificate().subject;
  socket.destroy();
  return CN;
}

t.test("reload swaps rules and plugins under open connections", async (t) => {
  const node = await startNode(t, {
    config: { rules: [closed("old-rule")] },
    plugin: `export default ${refusing("old-plugin")}`,
  });
  const writer = await connect(t, node);
  const reader = await connect(t, node, { transport: "libp2p-tcp" });
  await reader.subscribe("old-");
  const keys = ["old-rule", "old-plugin", "new-rule", "new-plugin"];
  const results = () => Promise.all(keys.map((key) => writer.result(ann.record(key, 1))));
  t.same(await results(), ["AuthorDenied", "CustomVerificationFailed", "Verified", "Verified"]);

  configure(node, { rules: [closed("new-rule")] });
  writeFileSync(node.pluginFile, `export default ${refusing("new-plugin")}`);
  t.has(await command(node, "reload"), { code: 0, stdout: "Reloaded 1 rule and 1 plugin.\n" });

  t.same(await results(), ["Verified", "Verified", "AuthorDenied", "CustomVerificationFailed"]);
  t.equal((await reader.pushed("old-rule")).v, 1, "the subscription lives on");
});

t.test("no put slips between the old checks and the new", async (t) => {
  const node = await startNode(t, {
    config: { rules: [] },
    plugin: `export default ${refusing("shut")}`,
  });
  const client = await connect(t, node);
  const seen = new Set();
  const reloadUnderPuts = async (config, plugin) => {
    configure(node, config);
    writeFileSync(node.pluginFile, `export default ${plugin}`);
    let reloading = true;
    const reloaded = answer(node, "reload").finally(() => (reloading = false));
    while (reloading) {
      const puts = ["shut", "shut", "open"].map((key) => client.put(ann.record(key, 1)));
      const [first, second, open] = await Promise.all(puts);
      seen.add(`shut ${first.ok}`).add(`shut ${second.ok}`).add(`open ${open.ok}`);
    }
    await reloaded;
  };
  await reloadUnderPuts({ rules: [closed("shut")] }, "() => {}");
  await reloadUnderPuts({ rules: [] }, refusing("shut"));
  t.same([...seen].sort(), ["open true", "shut false"]);
});

t.test("SIGHUP reloads, and logs a reload that it turns down", async (t) => {
  const node = await startNode(t, { config: { pow: 0 } });
  const client = await connect(t, node);
  configure(node, { rules: [closed("")] });
  node.child.kill("SIGHUP");
  await node.logs.take(({ msg }) => msg === "reloaded");
  t.equal(await client.result(ann.record("a", 1)), "AuthorDenied");

  configure(node, { ruels: [] });
  node.child.kill("SIGHUP");
  const { cause } = await node.logs.take(({ msg }) => msg.startsWith("reload failed"));
  t.match(cause, "Did you mean rules?");
  t.equal(await client.result(ann.record("a", 1)), "AuthorDenied");
});

t.test("whatever is broken, all of the old settings stay", async (t) => {
  const good = `export default ${refusing("plugin")}`;
  const node = await startNode(t, { config: { rules: [closed("rule")] }, plugin: good });
  const client = await connect(t, node);
  const plugin = (source) => () => writeFileSync(node.pluginFile, source);
  const faults = [
    [() => writeFileSync(node.configFile, "rules = ["), /config\.toml, line 1/],
    [() => configure(node, { rules: [{ prefix: "a", pow: -1 }] }), /rules\[0\]\.pow/],
    [() => rmSync(node.configFile), /config\.toml: it does not exist/],
    [plugin("export default ("), /plugin\.mjs failed to load/],
    [plugin(`export default (db) => { (${refusing("")})(db); throw new Error("no") }`), /: no\./],
  ];
  for (const [breakIt, cause] of faults) {
    configure(node, { rules: [] });
    plugin("export default () => {}")();
    breakIt();
    const { code, stderr } = await command(node, "reload", "--config", node.configFile);
    t.equal(code, 1);
    t.match(stderr, cause);
    t.match(stderr, "The old settings stay.");
    t.equal(await client.result(ann.record("rule", 1)), "AuthorDenied");
    t.equal(await client.result(ann.record("plugin", 1)), "CustomVerificationFailed");
    t.equal(await client.result(ann.record("other", 1)), "Verified");
  }
  t.match((await command(node, "status")).stdout, /The last reload was turned down: The plugin/);

  plugin(good)();
  await answer(node, "reload");
  t.equal((await answer(node, "status")).reloadError, null, "a mended plugin loads");
});

t.test("reload names the changed settings that need a restart", async (t) => {
  const node = await startNode(t, { config: { pow: 0 } });
  // The port is not among them: the flag that the node was started with still wins.
  configure(node, { pow: 1, port: 1, topic: "other", limits: { connections: 5 } });
  const { stdout } = await command(node, "reload");
  t.match(stdout, "waiting for a restart: topic, limits.connections.");
  t.has(await (await fetch(`${node.http}/info`)).json(), { pow: 1, topic: "tool-db-default" });
  t.same((await answer(node, "status")).needsRestart, ["topic", "limits.connections"]);

  configure(node, { pow: 0 });
  t.same((await answer(node, "reload")).needsRestart, [], "and forgets those that are put back");
});

t.test(
  "reload swaps the certificate, unless the new one is broken",
  needs("openssl"),
  async (t) => {
    const [first, second] = ["first.test", "second.test"].map((name) => makeCertificate(name));
    const { tlsCert, tlsKey } = first;
    const node = await startNode(t, { config: { tlsCert, tlsKey } });
    const client = await connect(t, node, { ca: first.pem });
    t.equal(await servedName(node), "first.test");

    copyFileSync(second.tlsCert, tlsCert);
    t.equal((await command(node, "reload")).code, 1, "half a renewal is turned down");
    copyFileSync(second.tlsKey, tlsKey);
    t.match((await command(node, "reload")).stdout, /is for DNS:second\.test.*valid until/);
    t.equal(await servedName(node), "second.test");

    const expired = makeCertificate("expired.test", { expired: true });
    const faults = [
      [
        { tlsCert: tempFile("cert.pem", "not a certificate"), tlsKey },
        /Cannot use the certificate/,
      ],
      [{ tlsCert, tlsKey: `${tlsKey}.missing` }, /Cannot use the certificate/],
      [{ tlsCert, tlsKey: makeCertificate("rsa.test", { kind: "rsa" }).tlsKey }, /matching pair/],
      [{ tlsCert: expired.tlsCert, tlsKey: expired.tlsKey }, /expired on 2020-02-01/],
    ];
    for (const [pair, cause] of faults) {
      configure(node, { ...pair, rules: [closed("")] });
      t.match(await command(node, "reload"), { code: 1, stderr: cause });
      t.equal(await servedName(node), "second.test");
    }
    t.equal(await client.result(ann.record("a", 1)), "Verified", "on the first connection");

    configure(node, { pow: 0 });
    t.same((await answer(node, "reload")).needsRestart, ["tlsCert", "tlsKey"], "TLS stays on");
    t.equal(await servedName(node), "second.test");
  },
);

t.test("reload says so when --config is not the node's file, or a prefix has a *", async (t) => {
  const node = await startNode(t, { config: { rules: [closed("chat-*")] } });
  await node.logs.take(({ msg }) => msg.includes('Did you mean "chat-"?'));
  const own = await command(node, "reload", "--config", node.configFile);
  t.match(own.stderr, /^warning: The rule for "chat-\*" [^\n]*\n$/);
  const other = tempFile("other.toml", "pow = 1");
  const { stderr } = await command(node, "reload", "--config", other);
  t.match(stderr, `${other} was not applied: the node was started with ${node.configFile}.`);
});
