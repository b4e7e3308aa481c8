import { writeFileSync } from "node:fs";
import { command } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { cli, startNode } from "#support/daemon.js";
import { onTerminal } from "#support/terminal.js";
import { connect } from "#support/wire.js";
import { stringify } from "smol-toml";
import t from "tap";

t.test("a new time to live is counted, and on a terminal agreed to, before it bites", async (t) => {
  const [ann, node] = [p256Author(), await startNode(t, { config: {} })];
  const client = await connect(t, node);
  const old = { t: Date.now() - 7_200_000 };
  for (const key of ["==ann", "chat-1", "note", "tmp-1"]) await client.put(ann.record(key, 1, old));
  await client.put(ann.record("chat-2", 1));
  const live = (...prefixes) => {
    const rules = prefixes.map((prefix) => ({ prefix, ttlSeconds: 3600 }));
    writeFileSync(node.configFile, stringify({ rules }));
  };
  const check = () => cli(["config", "check", "--repo", node.repo, "--config", node.configFile]);
  const reload = (answer) => onTerminal(["reload", "--repo", node.repo], answer);

  live("");
  const loss = 'would remove 4 records for good, such as "==ann", "chat-1", "note".';
  const { stdout } = await check();
  t.match(stdout, `${loss} That includes 1 account.`);
  t.match(stdout, 'The time to live on "" covers accounts too');
  t.match(await reload("n"), { code: 1, shown: loss });
  t.equal((await client.get("==ann")).v, 1);

  live("chat-");
  t.match(await reload("y"), { code: 0, shown: /would remove 1 record.*Reloaded 1 rule/s });
  t.equal(await client.get("chat-1"), null);

  live("chat-", "tmp-");
  t.match(await command(node, "reload"), {
    code: 0,
    stderr: /^[^\n]*"tmp-" removes 1 record.*\n$/,
  });
  await node.logs.take(({ msg, prefix }) => msg.includes("removes records") && prefix === "tmp-");

  await node.stop();
  live("no");
  t.match((await check()).stdout, 'would remove 1 record for good, such as "note".');
});
