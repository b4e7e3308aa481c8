import { within } from "../util/time.js";

/**
 * Node 20's `fetch` can miss that a connection has closed. A signal's timer does not keep the
 * process running, so the command would then end without a word.
 */
export function fetchWithin(ms: number, url: string | URL, init: RequestInit): Promise<Response> {
  return within(ms, "the answer", fetch(url, { ...init, signal: AbortSignal.timeout(ms) }));
}
