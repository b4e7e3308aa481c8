// Stock's WebRTC and hybrid adapters meet their peers at WebTorrent trackers: JSON over a WebSocket.
import { hash, randomBytes } from "node:crypto";
import { isObject, parseJson, type JsonObject } from "../util/json.js";

/** The trackers that the two adapters use between them. */
const STOCK_TRACKERS = [
  "wss://tracker.webtorrent.dev",
  "wss://tracker.openwebtorrent.com",
  "wss://tracker.btorrent.xyz",
  "wss://tracker.files.fm:7073/announce",
];

/** Room for ten offers with many candidates each. */
export const TRACKER_MESSAGE_BYTES = 64 * 1024;

/** Of an info hash and of a peer id, in characters. */
const ID_LENGTH = 20;
const MAX_OFFER_ID_LENGTH = 64;

/** BitTorrent programs name themselves at the start of their peer id. */
const NODE_PREFIX = "-TN0001-";

/** An offer or an answer, as one peer addresses it to another. */
export interface Signal {
  type: "offer" | "answer";
  sdp: string;
  offerId: string;
}

/** The configured trackers, with `default` spelt out. */
export function trackerUrls(configured: readonly string[]): string[] {
  return [...new Set(configured.flatMap((url) => (url === "default" ? STOCK_TRACKERS : url)))];
}

/** The swarm of WebRTC clients. */
export function topicHash(topic: string): string {
  return hash("sha1", `tooldb:${topic}`).slice(-ID_LENGTH);
}

/** The swarm of hybrid clients. */
export function nameHash(serverName: string): string {
  return hash("sha256", serverName).slice(-ID_LENGTH);
}

export function randomId(): string {
  return randomBytes(ID_LENGTH / 2).toString("hex");
}

/** New for each run: a client ignores a peer that it believes it is still connected to. */
export function nodePeerId(): string {
  return NODE_PREFIX + randomId().slice(NODE_PREFIX.length);
}

export function isNode(peerId: string): boolean {
  return peerId.startsWith(NODE_PREFIX);
}

export function isId(value: unknown): value is string {
  return typeof value === "string" && value.length === ID_LENGTH;
}

export function parseTrackerMessage(data: Buffer): JsonObject | undefined {
  const message = data.length <= TRACKER_MESSAGE_BYTES && parseJson(data.toString());
  return isObject(message) ? message : undefined;
}

/** The signal in a message, or in an item of its `offers`. */
export function readSignal(fields: unknown): Signal | undefined {
  if (!isObject(fields)) return undefined;
  const type = fields.answer ? "answer" : "offer";
  const { [type]: description, offer_id: offerId } = fields;
  if (typeof offerId !== "string" || offerId.length > MAX_OFFER_ID_LENGTH) return undefined;
  if (!isObject(description) || typeof description.sdp !== "string") return undefined;
  return { type, sdp: description.sdp, offerId };
}

export function signalFields({ type, sdp, offerId }: Signal): JsonObject {
  return { [type]: { type, sdp }, offer_id: offerId };
}

export function announceMessage(infoHash: string, fields: JsonObject): string {
  return JSON.stringify({ action: "announce", info_hash: infoHash, ...fields });
}
