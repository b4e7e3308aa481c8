// A worker that sends one kind of message as fast as the node's socket takes it.
import { once } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";
import { WebSocket } from "ws";
import { p256Author } from "#support/authors.js";

const BURST = 200;
const author = p256Author();

const MESSAGES = {
  puts: (n) => [
    { type: "put", data: author.record(`flood/${n}`, "x".repeat(200), { t: Date.now() }) },
  ],
  queries: () => [{ type: "query", key: "" }],
  subscriptions: (n) => [
    { type: "unsubscribe", key: `flood/${n - 1000}/` },
    { type: "subscribe", key: `flood/${n}/` },
  ],
};

const socket = new WebSocket(workerData.url);
await once(socket, "open");
socket.send(JSON.stringify({ type: "ping", id: "ping", to: [], extensions: ["records"] }));
await once(socket, "message");

let answered = 0;
socket.on("message", () => answered++ === 0 && parentPort.postMessage("flooding"));
parentPort.on("message", () => parentPort.postMessage(answered));

for (let n = 0; ; await nextTurn()) {
  let sent;
  for (const end = n + BURST; n < end; n++) {
    for (const message of MESSAGES[workerData.kind](n)) {
      const text = JSON.stringify({ ...message, id: String(n), to: [] });
      sent = new Promise((resolve) => socket.send(text, resolve));
    }
  }
  const error = await sent;
  if (error) throw error;
}
