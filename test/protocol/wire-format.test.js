// The exact bytes on the wire. Deployed clients depend on them: add to this file, and change nothing.
import { readFileSync } from "node:fs";
import { CLOSE_CODES, EXTENSIONS, RELAY_PROTOCOL } from "#src/protocol/messages.js";
import { signRecord } from "#src/record/sign.js";
import { p256Author, sha256 } from "#support/authors.js";
import { startNode } from "#support/daemon.js";
import { Arrivals } from "#support/wait.js";
import { connect } from "#support/wire.js";
import t from "tap";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
const page = read("../../docs/protocol.md");
const fixtures = JSON.parse(read("records.json"));
const { p256, ethereum, bound, absent, first, second } = Object.fromEntries(
  Object.entries(fixtures).map(([name, record]) => [name, JSON.stringify(record)]),
);
const merged = JSON.stringify({
  ...fixtures.second,
  v: [...fixtures.first.v, ...fixtures.second.v],
});

const ack = (id, result) => `{"type":"putAck","id":"${id}","to":[],"ok":true,"result":"${result}"}`;
const put = (id, record, type = "put") =>
  `{"type":"${type}","id":"${id}","to":[],"data":${record}}`;
const keyed = (type, id, key, rest = "") =>
  `{"type":"${type}","id":"${id}","to":[],"key":"${key}"${rest}}`;
const pong =
  '{"type":"pong","id":"hi","to":[],"clientId":"*","isServer":true,"servers":[' +
  '{"topic":"tool-db-default","timestamp":*,"host":"127.0.0.1","port":*,"address":"*","sig":"*"}],' +
  '"extensions":["records","unsubscribe","backlog","paging","list","parts","pages","broadcasts"],' +
  '"pow":0,"messageBytes":1114112,"time":*,"expiring":[]}';

/** Each row is a request and its replies. `*` stands for what differs from run to run. */
const STOCK = [
  ['{"type":"ping","id":"hi","to":["me"],"clientId":"me","isServer":false}', pong],
  [put("1", p256), ack("1", "Verified")],
  [put("2", p256), ack("2", "Duplicate")],
  [put("3", ethereum), ack("3", "Verified")],
  [put("4", absent), ack("4", "Verified")],
  [
    put("5", p256.replace('"hello"', '"bye"')),
    '{"type":"putAck","id":"5","to":[],"ok":false,"result":"InvalidHashNonce","message":"*"}',
  ],
  [keyed("get", "6", "greeting"), put("6", p256)],
  [keyed("get", "7", "nothing"), put("7", absent)],
  [keyed("subscribe", "8", "greeting"), put("8", p256)],
  [put("9", bound), put("*", bound), ack("9", "Verified")],
  [put("10", p256), ack("10", "Superseded")],
  [put("11", first, "crdtPut"), ack("11", "Verified")],
  [keyed("subscribe", "12", "doc"), put("12", first)],
  [put("13", second, "crdtPut"), put("*", merged), ack("13", "Verified")],
  [keyed("crdtGet", "14", "doc"), put("14", merged, "crdtPut")],
  [keyed("query", "15", "g"), '{"type":"queryAck","id":"15","to":[],"keys":["greeting"]}'],
  [
    keyed("query", "16", "", ',"after":"doc","limit":1'),
    '{"type":"queryAck","id":"16","to":[],"keys":["greeting"],"more":true}',
  ],
  [
    '{"type":"function","id":"17","to":[],"function":"echo","args":[1]}',
    '{"type":"functionReturn","id":"17","to":[],"code":"OK","return":[1]}',
  ],
  [
    '{"type":"function","id":"18","to":[],"function":"other"}',
    '{"type":"functionReturn","id":"18","to":[],"code":"NOT_FOUND","return":"Function not found"}',
  ],
  [
    '{"type":"get","id":"19","to":[]}',
    '{"type":"error","id":"*","to":[],"re":"19","result":"InvalidData","message":"*"}',
  ],
];

const records = (id, list, rest = "") =>
  `{"type":"records","id":"${id}","to":[]${rest},"records":[${list}]}`;

const EXTENDED = [
  ['{"type":"ping","id":"hi","to":[],"extensions":["records"]}', pong],
  [keyed("get", "1", "doc"), records("1", [])],
  [put("2", first, "crdtPut"), ack("2", "Verified")],
  [
    keyed("subscribe", "3", "doc"),
    records("3", [first]),
    '{"type":"subscribeAck","id":"3","to":[],"cursor":"*"}',
  ],
  [put("4", second, "crdtPut"), records("*", [second], ',"cursor":"*"'), ack("4", "Verified")],
  [keyed("crdtGet", "5", "doc"), records("5", [first, second])],
  [put("6", p256), ack("6", "Verified")],
  [keyed("backlog", "7", ""), records("7", [first, second], ',"after":"doc"')],
  [keyed("backlog", "8", "g", ',"after":"greeting"'), records("8", [])],
];

const ping = (...extensions) => JSON.stringify({ type: "ping", id: "hi", to: [], extensions });
const bare = (type, id, rest = "") => `{"type":"${type}","id":"${id}","to":[]${rest}}`;
const listAck = (id, list, rest = "") =>
  bare("listAck", id, `${rest},"cursor":"*","records":[${list}]`);

const LISTS = [
  [ping("records", "pages"), pong],
  [put("1", first, "crdtPut"), ack("1", "Verified")],
  [put("2", p256), ack("2", "Verified")],
  [keyed("list", "3", ""), listAck("3", [first, p256])],
  [keyed("list", "4", "", ',"reverse":true,"limit":1'), listAck("4", [p256], ',"last":"greeting"')],
  [keyed("list", "5", "", ',"after":"doc","before":"greeting"'), listAck("5", [])],
  [keyed("subscribe", "6", "doc"), bare("subscribeAck", "6", ',"cursor":"*"')],
];

const LONG = "x".repeat(32_768);
const returned = (id, rest) => bare("functionReturn", id, rest);
const long = returned("7", `,"code":"OK","return":"${LONG}"`);
const part = (text, rest = "") => bare("part", "", `${rest},"text":${JSON.stringify(text)}`);

const CALLS = [
  [ping("records", "parts"), pong],
  [bare("challenge", "1"), bare("challengeAck", "1", ',"challenge":"*"')],
  [
    bare("function", "2", ',"function":"echo","signed":{}'),
    returned("2", ',"code":"ERR","return":"*","error":{"code":"InvalidData"}'),
  ],
  [
    bare("function", "3", ',"function":"bytes"'),
    returned("3", ',"code":"OK","return":{"/":{"bytes":"aGk"}}'),
  ],
  [
    bare("function", "4", ',"function":"count","stream":true'),
    returned("4", ',"code":"OK","return":[1],"more":true'),
  ],
  [bare("function", "5", ',"function":"release"'), returned("5", ',"code":"OK","return":null')],
  [bare("functionNext", "4"), returned("4", ',"code":"OK","return":[]')],
  [
    bare("function", "7", `,"function":"echo","args":"${LONG}"`),
    part(long.slice(0, LONG.length).replace(/x+$/, "*"), ',"more":true'),
    part(long.slice(LONG.length)),
  ],
];

function functions(db) {
  let release;
  db.addServerFunction("echo", (args) => args);
  db.addServerFunction("bytes", () => Buffer.from("hi"));
  db.addServerFunction("count", async function* () {
    const released = new Promise((resolve) => (release = resolve));
    yield 1;
    await released;
  });
  db.addServerFunction("release", () => (release(), null));
}

const typing = JSON.stringify(p256Author().record("typing/", 1, { c: "BROADCAST", bound: true }));

const BROADCASTS = [
  [keyed("listen", "1", "typing/"), bare("ack", "1", ',"ok":true,"result":"Verified"')],
  [keyed("unlisten", "2", "typing/")],
  [put("3", typing, "broadcast"), bare("ack", "3", ',"ok":true,"result":"Verified"')],
  [put("4", typing, "broadcast"), bare("ack", "4", ',"ok":true,"result":"Duplicate"')],
];

const escape = (text) => text.replace(/[^\w\s]/g, "\\$&");
const pattern = (text) => new RegExp(`^${text.split("*").map(escape).join('[^"]+')}$`);

async function converse(t, rows, options) {
  const wire = await connect(t, await startNode(t, options), { ping: false });
  const texts = new Arrivals();
  wire.socket.on("message", (data, isBinary) => texts.push(isBinary ? "binary" : String(data)));
  for (const [request, ...replies] of rows) {
    wire.sendText(request);
    for (const reply of replies) t.match(await texts.take(), pattern(reply), request.slice(0, 40));
  }
}

t.test("what a stock client sends and gets", (t) =>
  converse(t, STOCK, { plugin: (db) => db.addServerFunction("echo", (args) => args) }),
);

t.test("what a client with the records extension sends and gets", (t) =>
  converse(t, EXTENDED, { config: { limits: { queryKeys: 1 } } }),
);

t.test("lists", (t) => converse(t, LISTS));

t.test("signed, streamed and long calls", (t) => converse(t, CALLS, { plugin: functions }));

t.test("broadcasts", (t) => converse(t, BROADCASTS));

t.test("a long broadcast reaches a listener in parts", async (t) => {
  const node = await startNode(t);
  const [sender, listener] = [await connect(t, node), await connect(t, node)];
  await listener.request({ type: "ping", extensions: ["records", "parts"] });
  await listener.request({ type: "listen", key: "" });
  const heard = new Arrivals();
  listener.socket.on("message", (text) => heard.push(JSON.parse(text)));
  const data = p256Author().record("typing/", LONG, { c: "BROADCAST", bound: true });
  await sender.request({ type: "broadcast", data });
  const [start, end] = [await heard.take(), await heard.take()];
  t.match(JSON.parse(start.text + end.text), { type: "broadcast", data });
});

t.test("a key-bound record is made as it always was", async (t) => {
  const signer = { address: fixtures.bound.a, sign: () => fixtures.bound.s };
  t.equal(JSON.stringify(await signRecord(signer, fixtures.bound, 1)), bound);
});

t.test("the protocol page", async (t) => {
  await t.test("has an example whose hash follows from its text", async (t) => {
    const example = JSON.parse(/```json\n(.*?)```/s.exec(page)[1]);
    t.strictSame(example, fixtures.p256);
    t.equal(sha256(/```text\n("hello".*)\n```/.exec(page)[1]), example.h);
  });

  await t.test("has a row for each extension, and for each field of a pong", async (t) => {
    const rowsUnder = (heading) => {
      const [table] = page.slice(page.indexOf(heading)).match(/(^\|.*\n)+/m);
      return table.match(/(?<=^\| `)\w+/gm);
    };
    t.strictSame(rowsUnder("## Extensions"), EXTENSIONS);
    const fields = Object.keys(JSON.parse(pong.replaceAll("*", "0")));
    t.strictSame(["type", "id", "to", ...rowsUnder("### Greeting")], fields);
  });

  await t.test("names every message, extension and code", async (t) => {
    const quoted = (path, syntax) =>
      read(`../../src/protocol/${path}`)
        .match(syntax)
        .flatMap((line) => line.match(/(?<=")\w+(?=")/g));
    const types = quoted("messages.ts", /Message<".*?>/g);
    const codes = quoted("results.ts", /type \w+Code =[^;]+/g);
    t.ok(types.includes("putAck") && codes.includes("StoreFull"));
    const names = [...types, ...codes, ...EXTENSIONS, ...Object.keys(CLOSE_CODES), RELAY_PROTOCOL];
    t.strictSame(
      names.filter((name) => !page.includes(`\`${name}\``)),
      [],
    );
  });
});
