import { readFileSync } from "node:fs";
import t from "tap";
import { packageFile } from "#src/package.js";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { startNode } from "#support/daemon.js";
import { connect } from "#support/wire.js";

const node = await startNode(t);

t.test(
  "the landing page's three lines run on a page of another origin",
  needsChromium,
  async (t) => {
    const page = await openPage(await launchBrowser(t), node.http);
    const lines = await page.textContent("#three-lines");
    t.equal(lines.split("\n").length, 3);
    const wire = await connect(t, node);
    await wire.subscribe("greeting");
    await page.goto(`http://localhost:${node.port}/healthz`);
    await page.addScriptTag({ type: "module", content: lines });
    t.equal((await wire.pushed("greeting")).v, "hello");
  },
);

t.test("its links to the manual give the pages of this version", async (t) => {
  const page = await (await fetch(node.http)).text();
  t.match(page, `"<span class="script">${node.http}/client.js</span>"`);
  const links = page.match(/(?<=href=")docs\/[^"]+/g);
  t.ok(links.includes("docs/client.md"));
  for (const link of links) {
    const response = await fetch(`${node.http}/${link}`);
    t.match(response.headers.get("content-type"), "text/plain");
    t.equal(await response.text(), readFileSync(packageFile(link), "utf8"), link);
  }
});
