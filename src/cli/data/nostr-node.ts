import type { NodeInfo } from "../../network/public-routes.js";
import { fetchWithin } from "../fetch.js";

export interface NostrNode extends Pick<NodeInfo, "account" | "topic" | "pow"> {
  url: string;
  http: string;
}

const PATIENCE_MS = 5000;

/** Undefined unless the node at this URL says that it is one of the Nostr dialect. */
export async function findNostrNode(given: string): Promise<NostrNode | undefined> {
  if (!/^(ws|http)s?:\/\//.test(given)) return undefined;
  const http = given.replace(/^ws/, "http").replace(/\/+$/, "");
  try {
    const response = await fetchWithin(PATIENCE_MS, `${http}/info`, { redirect: "error" });
    const { dialect, account, topic, pow } = (await response.json()) as NodeInfo;
    const url = http.replace(/^http/, "ws");
    return dialect === "nostr" ? { url, http, account, topic, pow } : undefined;
  } catch {
    // The classic client says what is wrong with the address.
    return undefined;
  }
}
