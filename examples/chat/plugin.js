// The chat's rules. Every node that carries the chat loads this file.
import { isMessage, PREFIX } from "./page/rules.js";

/** @type {import("tooldb-node").Plugin} */
export default function chat(db) {
  db.addCustomVerification(PREFIX, isMessage);
}
