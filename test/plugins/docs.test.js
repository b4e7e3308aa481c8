// The plugins in the docs, run as they are printed.
import { readFileSync } from "node:fs";
import { p256Author } from "#support/authors.js";
import { startNode, tempFile } from "#support/daemon.js";
import { connect } from "#support/wire.js";
import t from "tap";

const [OK, NO] = ["Verified", "CustomVerificationFailed"];

function examples(name) {
  const page = readFileSync(new URL(`../../docs/${name}.md`, import.meta.url), "utf8");
  return page.match(/(?<=```js\n).*?(?=```)/gs).map((source) => tempFile("example.mjs", source));
}

t.test("the examples do what their pages say", async (t) => {
  const plugins = ["plugins", "namespaces"].flatMap(examples);
  const wire = await connect(t, await startNode(t, { config: { plugins } }));
  const [ann, bob] = [p256Author(), p256Author()];
  const put = (author, key, value) => wire.result(author.record(key, value));

  await wire.subscribe("latest-message");
  t.equal(await put(ann, "chat-1", "hello"), OK);
  t.equal(await put(ann, "chat-2", "x".repeat(281)), NO);
  t.equal((await wire.pushed("latest-message")).v, "chat-1");
  t.match(await wire.request({ type: "function", function: "countMessages" }), { return: 1 });

  t.equal(await put(ann, "post-1", "too early"), NO);
  for (const author of [ann, bob]) await put(author, author.privateKey("profile"), {});
  t.equal(await put(ann, "post-1", "mine"), OK);
  t.equal(await put(bob, "post-1", "taken over"), NO);
  t.equal(await put(ann, "post-1", "edited"), OK);

  t.equal(await put(ann, `team:${ann.address}:notes`, 1), OK);
  t.equal(await put(bob, `team:${ann.address}:notes`, 2), NO);
});
