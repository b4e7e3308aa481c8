// A shared document, typed one key at a time. Bytes are counted on the line to the node.
import assert from "node:assert/strict";
import { ToolDb } from "tooldb-node/client";
import { ToolDbProvider } from "tooldb-node/yjs";
import * as Y from "yjs";
import { startNode } from "#support/daemon.js";
import { startProxy } from "#support/proxy.js";

export default async function editing(bench) {
  const { report, count } = bench;
  const node = await startNode(bench);
  async function open() {
    const line = await startProxy(bench, node);
    const [db, doc] = [new ToolDb({ peers: [line.url] }), new Y.Doc()];
    bench.teardown(() => (doc.destroy(), db.close()));
    const provider = new ToolDbProvider(db, "essay", doc, { batchMs: 0 });
    // An editor's cursor is no part of its edits.
    provider.awareness.setLocalState(null);
    await new Promise((resolve) => provider.on("sync", resolve));
    return { line, doc, provider, text: doc.getText() };
  }

  const { line, doc, provider, text } = await open();
  const sent = [];
  for (let n = 1, caret = 0; n <= count(5000); n++) {
    const before = line.sentBytes;
    // One key in ten is a backspace, and the caret jumps now and then.
    if (n % 50 === 1) caret = (n * 7919) % (text.length + 1);
    if (n % 10 === 0) text.delete(--caret, 1);
    else text.insert(caret++, "etaoin shrdlu"[n % 13]);
    await provider.saved();
    sent.push(line.sentBytes - before);
  }
  const mean = sent.reduce((sum, bytes) => sum + bytes) / sent.length;
  report.figure("edit 5,000 of a document", sent.at(-1), "bytes", { atMost: 1000 });
  report.figure("the mean edit, compaction included", mean, "bytes", { atMost: 1000 });

  const reader = await open();
  assert.equal(reader.text.toString(), text.toString());
  report.figure("the document, as Yjs encodes it", Y.encodeStateAsUpdate(doc).length, "bytes");
  report.figure("opening it", reader.line.received.length, "bytes");
}
