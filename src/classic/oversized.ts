// A message that is too large to take or to send is known by its start alone.
import { parseJson } from "../util/json.js";

/** A stock client never comes back once it is closed, and sends these without asking their size. */
const FORGIVEN = ["put", "crdtPut", "function", "queryAck"];

export interface Head {
  type: string | undefined;
  id: string | undefined;
  /** Of the record in it. */
  key: string;
  author: string;
  /** Whether the connection may go on after it. */
  forgiven: boolean;
}

export function readHead(start: string): Head {
  const [type, id, key = "", author = ""] = ["type", "id", "k", "a"].map((name) => {
    const text = new RegExp(`"${name}"\\s*:\\s*("(?:[^"\\\\]|\\\\.){0,1536}")`).exec(start)?.[1];
    return parseJson(text ?? "") as string | undefined;
  });
  return { type, id, key, author, forgiven: FORGIVEN.includes(type ?? "") };
}
