// What the requests of one HTTP connection share, seen from inside the node.
import { createServer } from "node:http";
import { connect } from "node:net";
import t from "tap";
import { listen } from "#src/network/http.js";
import { Exchanges } from "#src/rpc/exchanges.js";
import { httpMethods } from "#src/rpc/http.js";
import { p256Author } from "#support/authors.js";
import { times } from "#support/limits.js";
import { openRelay } from "#support/relay.js";
import { until } from "#support/wait.js";
import { makeCostly } from "#support/work.js";
import { CALLERS, request } from "./callers.js";

const KiB = 1024;

async function serve(t, limits) {
  const relay = openRelay(t, limits);
  const { POST } = httpMethods(new Exchanges({ relay }), relay.config).rpc;
  const responses = [];
  const server = createServer((incoming, response) => {
    responses.push(response);
    POST(incoming, response);
  });
  const port = await listen(server, "127.0.0.1", 0);
  t.teardown(() => server.close().closeAllConnections());
  const pipeline = (...bodies) => {
    const socket = connect(port, "127.0.0.1").setEncoding("utf8");
    const head = "POST /rpc HTTP/1.1\r\nhost: node\r\ncontent-length:";
    const texts = bodies.map((body) => JSON.stringify(body));
    socket.write(texts.map((text) => `${head} ${text.length}\r\n\r\n${text}`).join(""));
    socket.text = "";
    return socket.on("data", (text) => (socket.text += text));
  };
  const answered = (count) =>
    until("the replies", () => responses.filter((each) => each.writableEnded).length === count);
  const send = CALLERS.http(t, { http: `http://127.0.0.1:${port}` });
  return { relay, responses, pipeline, answered, send };
}

for (const call of [request("get", ["large"]), request("call", ["large"])]) {
  t.test(`the replies to ${call.method} that wait on one connection are bounded`, async (t) => {
    const { relay, pipeline, answered, send } = await serve(t, { unsentBytes: 100 * KiB });
    const large = "x".repeat(40 * KiB);
    await relay.put(p256Author().record("large", large), { kind: "client", id: "" });
    let release;
    const released = new Promise((resolve) => (release = resolve));
    relay.hooks.functions.add("wait", () => released);
    relay.hooks.functions.add("large", async () => large);

    // The replies wait behind that of the first request.
    const socket = pipeline(request("call", ["wait"]), ...times(5, () => [call, call]));
    await answered(5);
    t.ok((await send(call)).result, "another connection has room");
    release();
    const replies = () => socket.text.match(/"result":("x|\{|"TooMany)/g) ?? [];
    await until("all replies", () => replies().length === 10);
    t.equal(replies().filter((reply) => reply.endsWith("TooMany")).length, 7);
  });
}

t.test("each costly call of a connection has a round of the event loop to itself", async (t) => {
  const { relay, pipeline, answered } = await serve(t);
  const rounds = makeCostly(t, relay.reads, "record");
  pipeline(...times(3, () => times(4, () => request("get", ["key"]))));
  await answered(3);
  t.equal(new Set(rounds).size, 12);
});

t.test("the calls of a caller who has left are not run", async (t) => {
  const { relay, responses, pipeline, answered } = await serve(t);
  const gets = makeCostly(t, relay.reads, "record");
  relay.hooks.functions.add("leave", () => {
    socket.destroy();
    return new Promise((resolve) => responses[0].once("close", resolve));
  });
  const socket = pipeline([request("call", ["leave"]), request("get", ["key"])]);
  await answered(1);
  t.same(gets, []);
});
