// A stand-in for someone else's relay: it keeps all that it is given, and cuts each answer short.
import { once } from "node:events";
import { matchFilter, matchFilters } from "nostr-tools/filter";
import { WebSocketServer } from "ws";
import { newestFirst } from "./nostr.js";
import { Arrivals } from "./wait.js";

/** `answer` may delay or change the events of an answer, or give undefined for silence. */
export async function publicRelay(t, events, { cap = 500, answer = (found) => found } = {}) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  const relay = {
    url: `ws://127.0.0.1:${server.address().port}`,
    events,
    /** The events that its clients have published. */
    published: new Arrivals(),
    hangUp: () => server.clients.forEach((socket) => socket.terminate()),
    push(event) {
      for (const socket of server.clients) {
        for (const [id, filters] of socket.open) {
          if (matchFilters(filters, event)) socket.send(JSON.stringify(["EVENT", id, event]));
        }
      }
    },
  };
  t.teardown(() => (relay.hangUp(), server.close()));

  server.on("connection", (socket) => {
    const send = (...message) => socket.send(JSON.stringify(message));
    socket.open = new Map();
    socket.on("error", () => {});
    socket.on("message", async (data) => {
      const [type, id, ...filters] = JSON.parse(data);
      if (type === "EVENT") return relay.published.push(id);
      if (type === "CLOSE") return socket.open.delete(id);
      socket.open.set(id, filters);
      const [filter] = filters;
      const all = events.filter((event) => matchFilter(filter, event)).sort(newestFirst);
      const found = await answer(all.slice(0, Math.min(cap, filter.limit ?? cap)), filter);
      for (const event of found ?? []) send("EVENT", id, event);
      if (found) send("EOSE", id);
    });
  });
  return relay;
}
