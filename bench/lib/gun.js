// Drives a Gun relay. Its records are unsigned, and its acknowledgement does not mean synced.
import assert from "node:assert/strict";
import { bounded, webSocketLink } from "./link.js";
import { timed } from "./measure.js";
import { startPeerServer } from "./peers.js";
import { CONNECTIONS, deal, times } from "./workload.js";

let lastId = 0;

/** Gun derives ids of its own by adding digits, so ours end in a letter. */
const message = (fields) => ({ "#": `m${++lastId}x`, ...fields });

/** It writes those derived ids without quotes. */
const parse = (data) => [JSON.parse(String(data).replace(/"@":(m\w+)/g, '"@":"$1"'))].flat();

export const gunPut = (soul, field, value) =>
  message({ put: { [soul]: { _: { "#": soul, ">": { [field]: Date.now() } }, [field]: value } } });

export const gunGet = (soul) => message({ get: { "#": soul } });

/** `onMessage` gets each message of each batch. `ask` resolves with the first answer to each. */
export async function connectGun(bench, { url }) {
  const link = await webSocketLink(bench, `${url}/gun`);
  const waiting = new Map();
  const gun = {
    onMessage() {},
    prepare: (messages) => link.prepare(messages.map((each) => JSON.stringify(each))),
    ask(messages, send = gun.prepare(messages)) {
      const answer = (each) => new Promise((resolve) => waiting.set(each["#"], resolve));
      const answers = Promise.all(messages.map(answer));
      send();
      return bounded(answers, "Gun");
    },
  };
  link.onMessage = (data) => {
    for (const each of parse(data)) {
      waiting.get(each["@"])?.(each);
      waiting.delete(each["@"]);
      gun.onMessage(each);
    }
  };
  await gun.ask([message({ dam: "?", pid: `p${lastId}` })]);
  return gun;
}

export async function startGun(bench) {
  const server = await startPeerServer(bench, "gun-relay.js");
  const links = await Promise.all(times(CONNECTIONS, () => connectGun(bench, server)));

  async function put(records) {
    const hands = deal(
      records.map(({ k, v }) => gunPut(k, "v", v)),
      CONNECTIONS,
    );
    const sends = links.map((link, index) => link.prepare(hands[index]));
    const { result, ...timing } = await timed(server, records.length, () =>
      Promise.all(links.map((link, index) => link.ask(hands[index], sends[index]))),
    );
    for (const { err } of result.flat()) assert.ifError(err);
    const some = records.filter((_, index) => index % 100 === 0);
    const answers = await links[0].ask(some.map(({ k }) => gunGet(k)));
    some.forEach(({ k, v }, index) => assert.equal(answers[index].put?.[k].v, v));
    return timing;
  }
  return { server, stop: server.stop, put };
}
