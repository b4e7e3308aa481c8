import { ToolDb } from "./client.js";
import { isMessage, PREFIX } from "./rules.js";

const $ = (selector, parent = document) => parent.querySelector(selector);
const complain = (error) => ($("#problem").textContent = `Not sent. ${error.message}`);

navigator.serviceWorker?.register("offline.js");
const named = new URLSearchParams(location.search).getAll("node");
const peers = named.length > 0 ? named : await (await fetch("nodes.json")).json();
const db = new ToolDb({ peers, remember: true, maxRetryMs: 3000 });
db.addCustomVerification(PREFIX, isMessage);

const rows = new WeakMap();
const messages = db.watch(PREFIX, { reverse: true, limit: 50 });
messages.subscribe(({ records, synced }) => {
  $("#status").textContent = $("#status").className = synced ? "online" : "offline";
  $("#earlier").hidden = records.length < 50;
  $("#messages").replaceChildren(...records.map((one) => rows.get(one) ?? row(one)).reverse());
});

/** What people write only ever becomes text. */
function row(record) {
  const { k, a, t, v, pending } = record;
  const item = $("template").content.firstElementChild.cloneNode(true);
  item.dataset.state = pending ? "waiting" : "sent";
  item.classList.toggle("mine", a === db.userAccount.getAddress());
  $(".name", item).textContent = v.name;
  $(".author", item).textContent = a.slice(0, 6);
  $(".text", item).textContent = v.text;
  $("time", item).textContent = pending ? "waiting" : new Date(t).toLocaleTimeString();
  $("button", item).onclick = () => db.deleteData(k).catch(complain);
  return rows.set(record, item).get(record);
}

$("#earlier").onclick = () => messages.more();
$("form").onsubmit = (event) => {
  event.preventDefault();
  const message = { name: $("#name").value.trim() || "Anonymous", text: $("#text").value.trim() };
  if (message.text === "") return;
  localStorage.name = $("#name").value;
  $("#text").value = $("#problem").textContent = "";
  $("main").scrollTop = 0;
  db.putData(`${db.newKey(PREFIX)}-${db.userAccount.getAddress()}`, message).catch((error) => {
    $("#text").value ||= message.text;
    complain(error);
  });
};

await db.ready;
$("#name").value = localStorage.name ?? "";
$("fieldset").disabled = false;
$("#text").focus();
