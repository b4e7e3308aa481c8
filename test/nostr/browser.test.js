import { build } from "esbuild";
import t from "tap";
import { launchBrowser, needsChromium, openPage } from "#support/browser.js";
import { startNostr, TOPIC } from "#support/nostr.js";

t.test("nostr-tools in Chromium writes, reads and calls a function", needsChromium, async (t) => {
  t.setTimeout(120_000);
  const plugin = (db) => void db.addServerFunction("whoami", (_args, { account }) => account);
  const [node, browser, { outputFiles }] = await Promise.all([
    startNostr(t, { plugin }),
    launchBrowser(t),
    build({
      stdin: {
        contents: 'export * from "nostr-tools/pure"; export * from "nostr-tools/relay";',
        resolveDir: import.meta.dirname,
      },
      ...{ bundle: true, write: false, globalName: "nostr" },
    }),
  ]);
  // Another origin than the node's, as an app has.
  const page = await openPage(browser, `http://localhost:${node.port}/healthz`);
  await page.addScriptTag({ content: outputFiles[0].text });

  const seen = await page.evaluate(
    async ({ url, http, topic }) => {
      const { finalizeEvent, generateSecretKey, Relay } = globalThis.nostr;
      const headers = { accept: "application/nostr+json" };
      const { pubkey: server } = await (await fetch(http, { headers })).json();
      const [relay, secret] = [await Relay.connect(url), generateSecretKey()];
      relay.publishTimeout = 60_000;
      const created_at = Math.floor(Date.now() / 1000);
      const sign = (kind, tags, content) =>
        finalizeEvent({ kind, created_at, tags: Object.entries(tags), content }, secret);
      const first = (filter) => new Promise((onevent) => relay.subscribe([filter], { onevent }));

      await relay.publish(sign(30078, { d: `${topic}:greeting`, t: topic }, '"hello"'));
      const value = await first({ kinds: [30078], "#d": [`${topic}:greeting`] });
      const request = sign(21078, { p: server, t: topic, f: "whoami" }, "null");
      const reply = first({ kinds: [21079], "#e": [request.id], authors: [server] });
      await relay.publish(request);
      return { value, reply: JSON.parse((await reply).content) };
    },
    { url: node.url, http: node.http, topic: TOPIC },
  );
  t.equal(seen.value.content, '"hello"');
  t.strictSame(seen.reply, { code: "OK", return: seen.value.pubkey });
});
