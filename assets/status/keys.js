// The key browser.
import { ask, byId, date, element, showFacts, visible } from "./text.js";

/** A longer value is cut, and is not indented: deep nesting would multiply its size. */
const SHOWN_CHARACTERS = 100_000;

const [list, more, prefix] = ["keys", "more", "prefix"].map(byId);
let lastKey;
/** Answers can overtake each other. Only that to the latest question counts. */
const latest = { keys: 0, record: 0 };

async function askLatest(route, params, notice, onAnswer) {
  const turn = ++latest[route];
  const answer = await ask(route, params).catch((error) => error);
  if (turn !== latest[route]) return;
  if (answer instanceof Error) tell(notice, `Could not ask the node: ${answer.message}.`);
  else onAnswer(answer);
}

function tell(id, text) {
  byId(id).textContent = text;
  byId(id).hidden = !text;
}

function loadKeys(after) {
  more.hidden = true;
  const params = { prefix: prefix.value, ...(after !== undefined && { after }) };
  return askLatest("keys", params, "no-keys", (page) => {
    if (after === undefined) list.replaceChildren();
    list.append(...page.keys.map(keyItem));
    lastKey = page.keys.at(-1);
    more.hidden = !page.more;
    const nothing = params.prefix ? "No key starts with that." : "The node holds no records yet.";
    tell("no-keys", list.children.length === 0 ? nothing : "");
  });
}

function keyItem(key) {
  const button = element("button", "", visible(key));
  button.addEventListener("click", () => {
    list.querySelector("[aria-current]")?.removeAttribute("aria-current");
    button.setAttribute("aria-current", "true");
    byId("record").hidden = true;
    askLatest("record", { key }, "no-record", showRecord);
  });
  return element("li", "", button);
}

function showRecord(record) {
  tell("no-record", record ? "" : "This key's record has expired or was removed.");
  if (!record) return;
  drawRecord(byId("record-facts"), byId("value"), record);
  byId("record").hidden = false;
}

/** Fills a `dl` with a record's facts, and a `pre` with its value. */
export function drawRecord(facts, pre, record) {
  showFacts(facts, [
    ["Key", record.k, "mono"],
    ["Author", record.a, "mono"],
    ["Written", date(record.t)],
    ["CRDT", record.c],
  ]);
  pre.textContent = describe(record.v).split("\n").map(visible).join("\n");
}

function describe(value) {
  const json = JSON.stringify(value) ?? "(no value)";
  if (json.length > SHOWN_CHARACTERS) return `${json.slice(0, SHOWN_CHARACTERS)}\n… (cut here)`;
  return JSON.stringify(value, null, 2) ?? json;
}

export function startKeyBrowser() {
  prefix.addEventListener("input", () => loadKeys());
  more.addEventListener("click", () => loadKeys(lastKey));
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    loadKeys();
  });
  loadKeys();
}
