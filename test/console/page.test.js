import { answer, startWatched } from "#support/admin.js";
import { p256Author } from "#support/authors.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { closedWith, putAll, times } from "#support/limits.js";
import { SECRET, startPeer } from "#support/mesh.js";
import { until } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const MARKUP = `<img src=x onerror="document.title='run'">`;
const [ann, spammer] = [p256Author(), p256Author()];

t.test("an operator runs a cluster from the console", needsChromium, async (t) => {
  const node = await startWatched(t, { env: SECRET });
  const [member, browser] = await Promise.all([
    startPeer(t, [node], { env: SECRET }),
    launchBrowser(t),
  ]);
  const [client, far] = await Promise.all([connect(t, node), connect(t, member)]);
  await putAll(client, [
    ann.record(MARKUP, MARKUP),
    spammer.record("==ann", "taken"),
    ...times(60, (n) => spammer.record(`spam/${100 + n}`, "buy")),
  ]);
  await client.put({ k: MARKUP, a: MARKUP });
  await until("the member to catch up", async () => (await far.keys()).length === 62);

  const { url } = await answer(node, "console");
  const page = await openPage(browser, url);
  const shows = (selector, hasText, on = page) =>
    on.locator(selector, { hasText }).first().waitFor();
  const press = (scope, name) => scope.getByRole("button", { name, exact: true }).first().click();
  const row = (hasText) => page.locator("#console tr", { hasText }).first();
  const visit = (name) => page.locator("#tabs a", { hasText: name }).click();
  const dialog = page.locator("dialog");
  const confirm = async (verb, outcome) => {
    await press(dialog, verb);
    await shows("dialog .good", outcome);
    await press(dialog, "Close");
  };

  await t.test("the link signs in one tab, and leaves the address bar", async (t) => {
    await shows("#tabs", "Records");
    t.equal(page.url(), `${node.admin}/#status`);
    const second = await openPage(browser, url);
    await shows("#signed-out", "This link was used already", second);
    t.notOk(await second.isVisible("#tabs"));
    await second.close();
  });

  await t.test("every view fits a phone, and shows markup as text", async (t) => {
    await page.setViewportSize({ width: 360, height: 700 });
    const views = {
      Top: "<img ",
      Clients: "127.0.0.1",
      Refusals: MARKUP,
      Limits: "recordBytes",
      Records: MARKUP,
    };
    for (const [view, text] of Object.entries(views)) {
      await visit(view);
      await shows("#console td", text);
      t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, view);
      t.equal(await page.locator("main img").count(), 0);
    }
    await press(page.locator("#console"), MARKUP);
    await shows("dialog pre", JSON.stringify(MARKUP));
    t.equal(await page.locator("dialog img").count(), 0);
    await press(dialog, "Close");
    await page.setViewportSize({ width: 1200, height: 800 });
  });

  await t.test("records are searched by author, in pages", async (t) => {
    await page.fill("[name=author]", spammer.address);
    await page.press("[name=author]", "Enter");
    await row("spam/148").waitFor();
    await press(page.locator("#console"), "Show more");
    await row("spam/159").waitFor();
    t.equal(await page.locator("#console tbody tr").count(), 61);
  });

  await t.test("a name is freed for another author", async (t) => {
    await press(row("==ann"), "Free name");
    await confirm("Free the name", "freed 1 name");
    await until("the member to follow", async () => (await far.keys("==")).length === 0);
    t.equal(await far.result(ann.record("==ann", "mine")), "Verified");
  });

  await t.test("a prefix is counted first, and then goes from every member", async (t) => {
    await visit("Top");
    await press(row("spam/"), "Take down");
    await shows("dialog", "This removes 60 records of 60 keys");
    t.equal((await client.keys("spam/")).length, 60);
    await confirm("Take down", "Removed 60 records");
    t.same(await client.keys("spam/"), []);
    await until("the member to follow", async () => (await far.keys("spam/")).length === 0);
    const logged = await node.logs.take(
      ({ msg, target }) => msg === "console: taking down" && target.name === "spam/",
    );
    t.has(logged, { by: "console", from: "127.0.0.1", target: { cluster: true } });
  });

  await t.test("an author and an address are banned, and a ban is lifted", async (t) => {
    await press(page.locator("#console section", { hasText: "recent writes" }), "Ban");
    await confirm("Ban", spammer.address);
    t.equal(await client.result(spammer.record("more", 1)), "AuthorDenied");

    const noisy = await connect(t, node, { localAddress: "127.0.0.6" });
    await visit("Clients");
    await press(row("127.0.0.6"), "Ban address");
    await confirm("Ban", "Banned 127.0.0.6");
    t.equal(await closedWith(noisy), "Banned");

    await visit("Bans");
    await press(row(spammer.address), "Lift");
    await row(spammer.address).waitFor({ state: "detached" });
    t.equal(await client.result(spammer.record("more", 1)), "Verified");
  });

  await t.test("a page of another origin can do nothing, even with the token", async (t) => {
    const token = await page.evaluate(() => sessionStorage.getItem("tooldb-console"));
    const other = await openPage(browser, `${node.http}/info`);
    const outcome = await other.evaluate(
      ([route, token]) => {
        const init = { method: "POST", headers: { authorization: `Bearer ${token}` } };
        return fetch(route, { ...init, body: '{"target":"127.0.0.7"}' }).then(
          () => "answered",
          () => "blocked",
        );
      },
      [`${node.admin}/api/console/ban`, token],
    );
    t.equal(outcome, "blocked");
    t.same(
      (await answer(node, "bans")).bans.map(({ target }) => target),
      ["127.0.0.6"],
    );
    const rebound = await other.goto(node.admin.replace("127.0.0.1", "rebound.test"));
    t.equal(rebound.status(), 403);
    await other.close();
  });

  await t.test("signing out leaves the status page", async (t) => {
    await page.reload();
    await row("127.0.0.6").waitFor();
    await page.click("#sign-out");
    await shows("#signed-out", "You are signed out");
    t.same([await page.isVisible("#overview"), await page.textContent("#console")], [true, ""]);
    t.same([page.errors, await page.title()], [[], "tooldb-node status"]);
  });
});
