// A Nostr client has come to a classic node, and is told so in words that it understands.
import { Frame } from "../relay/frames.js";
import { isObject, parseJson } from "../util/json.js";

export const NOSTR_CLIENT = "this node speaks the classic dialect; Nostr needs --dialect nostr";

/** Undefined if the text is no Nostr message. */
export function refuseNostr(text: string): Frame[] | undefined {
  const message = /^\s*\[/.test(text) && parseJson(text);
  const [type, body] = Array.isArray(message) ? (message as unknown[]) : [];
  if (type !== "REQ" && type !== "EVENT") return undefined;
  const reason = `blocked: WrongDialect: ${NOSTR_CLIENT}`;
  const id = isObject(body) ? body.id : body;
  const replies: unknown[] = [["NOTICE", reason]];
  if (typeof id === "string" && id.length <= 64) {
    replies.push(type === "REQ" ? ["CLOSED", id, reason] : ["OK", id, false, reason]);
  }
  return replies.map((reply) => new Frame(JSON.stringify(reply)));
}
