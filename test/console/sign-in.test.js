import { SignIn } from "#src/admin/console/sign-in.js";
import { command, request, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { linkToken, post, signIn } from "#support/console.js";
import { startNode } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import t from "tap";

const LISTS = ["records", "top-bytes", "top-writes", "clients", "refusals", "limits", "bans"];
const ACTIONS = ["ban", "unban", "remove"];

const node = await startWatched(t);
const call = await signIn(node);

t.test("a link opens one session, and signing out ends it", async (t) => {
  const { stdout } = await command(node, "console");
  t.match(stdout, new RegExp(`^${node.admin}/#link=[\\w-]{43}\\n$`));
  const link = stdout.trim().split("=")[1];
  t.has(await post(node, "bans", link), { status: 401 }, "a link is no session");

  const tries = await Promise.all([1, 2, 3].map(() => post(node, "sign-in", link)));
  t.same(tries.map(({ status }) => status).sort(), [200, 401, 401]);
  const { token } = tries.find(({ status }) => status === 200).body;
  t.same(await post(node, "bans", token), { status: 200, body: { bans: [] } });
  t.has(await post(node, "sign-in", token), { status: 401 }, "a session cannot renew itself");

  await post(node, "sign-out", token);
  t.has(await post(node, "bans", token), { status: 401 });
  await node.logs.take(({ msg, from }) => msg === "console: signed out" && from === "127.0.0.1");
  for (const secret of [link, token]) t.notMatch(JSON.stringify(node.logs.all), secret);
});

t.test("links and sessions run out", async (t) => {
  let now = 0;
  const signIn = new SignIn({ consoleLinkMs: 10, consoleSessionMs: 100 }, () => now);
  const [prompt, late] = [signIn.links.issue(), signIn.links.issue()];
  now = 9;
  const { token } = signIn.redeem(prompt.token);
  now = 10;
  t.equal(signIn.redeem(late.token), undefined);
  now = 108;
  t.ok(signIn.sessions.has(token));
  now = 109;
  t.notOk(signIn.sessions.has(token));
});

t.test("without a session, the port tells and does no more than the status page", async (t) => {
  const [ann, banned] = [p256Author(), p256Author()];
  await (await connect(t, node)).put({ ...ann.record("forged", 1), v: 2 });
  await call("ban", { target: banned.address });
  for (const method of [...LISTS, ...ACTIONS]) {
    for (const token of [undefined, "x".repeat(43)]) {
      t.has(await post(node, method, token, { target: "127.0.0.9" }), { status: 401 }, method);
    }
    t.has(await request(`${node.admin}/api/console/${method}`), { status: 405 });
  }
  t.has(await request(`${node.admin}/api/console/link`, { method: "POST" }), { status: 404 });
  t.equal((await call("bans")).bans.length, 1);
  const { body } = await request(`${node.admin}/api/status`);
  t.match(body, '"key":"forged"');
  for (const { address } of [ann, banned]) t.notMatch(body, address);
});

t.test("another origin or a rebound name is refused, even with a valid token", async (t) => {
  const link = await linkToken(node);
  const statusOf = async (method, token, headers) => {
    const options = { method: "POST", headers: { authorization: `Bearer ${token}`, ...headers } };
    return (await request(`${node.admin}/api/console/${method}`, options)).status;
  };
  const rebound = `rebound.test:${new URL(node.admin).port}`;
  for (const headers of [
    { origin: "http://other.test" },
    { origin: "null" },
    { origin: node.http },
    { "sec-fetch-site": "same-site" },
    { "sec-fetch-site": "cross-site", origin: node.admin },
    { "sec-fetch-site": "same-origin", origin: `http://${rebound}`, host: rebound },
  ]) {
    t.equal(await statusOf("sign-in", link, headers), 403, JSON.stringify(headers));
    t.equal(await statusOf("bans", call.token, headers), 403);
  }
  t.equal(await statusOf("sign-in", link, { origin: node.admin }), 200, "the link is not spent");
  const proxied = { "sec-fetch-site": "same-origin", origin: "https://admin.test" };
  t.equal(await statusOf("bans", call.token, proxied), 200);
});

t.test("bad parameters are named, and change nothing", async (t) => {
  for (const [method, params, message] of [
    ["remove", { scope: "prefix", name: "" }, /name: it is empty/],
    ["remove", { scope: "author", name: "ann" }, /name: it is not an author/],
    ["remove", { scope: "all", name: "a" }, /Check the scope/],
    ["records", { prefix: "é".repeat(1000) }, /prefix: it is longer than any key/],
    ["records", { limit: 0 }, /Check the limit/],
    ["ban", null, /Check the request/],
    ["ban", { target: "x".repeat(40_000) }, /at most 32768 bytes/],
  ]) {
    await t.rejects(call(method, params), { message });
  }
  t.notOk(node.logs.all.some(({ msg }) => msg === "console: taking down"));
});

t.test("without an admin port, the command says how to get one", async (t) => {
  t.match(await command(await startNode(t), "console"), { code: 1, stderr: /--admin-port 8081/ });
});
