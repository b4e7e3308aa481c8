import { ToolDb } from "tooldb-node/client";
import { ToolDbProvider } from "tooldb-node/yjs";
import * as Y from "yjs";
import { bindTextarea, showCursors } from "./editor.js";

const db = new ToolDb({ peers: [import.meta.nodeUrl] });
const doc = new Y.Doc();
const provider = new ToolDbProvider(db, "note", doc);
const { awareness } = provider;

bindTextarea(document.querySelector("textarea"), doc.getText(), awareness);
showCursors(document.querySelector("#cursors"), doc.getText(), awareness);

const name = document.querySelector("#name");
name.value = localStorage.name ?? "Guest";
name.oninput = () => awareness.setLocalStateField("name", (localStorage.name = name.value));
name.oninput();

const status = document.querySelector("#status");
db.onDisconnect = () => (status.value = "Offline: edits are kept here");
provider.on("sync", (synced) => synced && (status.value = "Online"));
provider.on("error", (error) => (status.value = error.message));

navigator.serviceWorker?.register("offline.js");
