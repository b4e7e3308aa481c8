import { ToolDb } from "./client.js";
import { isMessage, keyFor, PREFIX } from "./rules.js";

const $ = (selector) => document.querySelector(selector);
const rows = new Map();

/** Adds a message in the order of time, or updates it. What people write only ever becomes text. */
function show({ k, a, t, v }, state) {
  rows.get(k)?.remove();
  const row = $("template").content.firstElementChild.cloneNode(true);
  rows.set(k, row);
  Object.assign(row.dataset, { time: t, state });
  row.classList.toggle("mine", a === db.userAccount.getAddress());
  row.querySelector(".name").textContent = v.name;
  row.querySelector(".author").textContent = a.slice(0, 6);
  row.querySelector(".text").textContent = v.text;
  row.querySelector("time").textContent =
    state === "waiting" ? "waiting" : new Date(t).toLocaleTimeString([], { timeStyle: "short" });

  let later = null;
  let other = $("#messages").lastElementChild;
  for (; Number(other?.dataset.time) > t; other = other.previousElementSibling) later = other;
  $("#messages").insertBefore(row, later);
}

async function showWaiting() {
  for (const record of await db.pendingWrites()) if (!rows.has(record.k)) show(record, "waiting");
}

function showStatus(status) {
  $("#status").textContent = $("#status").className = status;
}

function send(event) {
  event.preventDefault();
  const message = { name: $("#name").value.trim() || "Anonymous", text: $("#text").value.trim() };
  if (message.text === "") return;
  localStorage.name = $("#name").value;
  $("#text").value = $("#problem").textContent = "";
  $("main").scrollTop = 0;
  const key = keyFor(db.userAccount.getAddress(), crypto.randomUUID());
  db.putData(key, message).catch((error) => {
    rows.get(key)?.remove();
    $("#text").value ||= message.text;
    $("#problem").textContent = `Not sent. ${error.message}`;
  });
  showWaiting();
}

navigator.serviceWorker?.register("offline.js");
const named = new URLSearchParams(location.search).getAll("node");
const peers = named.length > 0 ? named : await (await fetch("nodes.json")).json();

const db = new ToolDb({ peers, triggerDebouce: 0, maxRetryMs: 3000 });
db.onConnect = () => showStatus("online");
db.onDisconnect = () => showStatus("offline");
await db.ready;
localStorage.account ??= db.userAccount.getPrivateKey();
await db.keysSignIn(localStorage.account);

db.addCustomVerification(PREFIX, isMessage);
db.addKeyListener(PREFIX, (record) => show(record, "sent"));
db.subscribeData(PREFIX, false, { existing: true });
await showWaiting();

$("#name").value = localStorage.name ?? "";
$("form").addEventListener("submit", send);
$("fieldset").disabled = false;
$("#text").focus();
