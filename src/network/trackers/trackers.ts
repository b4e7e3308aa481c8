// How stock's WebRTC and hybrid clients find the node: at its own tracker, and at those it is given.
import type { Logger } from "pino";
import type { Config } from "../../config/schema.js";
import { throttled } from "../../log.js";
import type { Signer } from "../../record/sign.js";
import { hybridSwarm, type Swarm } from "../../stock/swarm.js";
import { nodePeerId, topicHash, trackerUrls } from "../../stock/tracker-messages.js";
import { messageOf, UserError } from "../../util/errors.js";
import type { WebRtcDoor, WebRtcDoorComponents } from "../webrtc/door.js";
import { TrackerClient, type TrackerStatus } from "./tracker-client.js";
import { TrackerServer } from "./tracker-server.js";

export interface TrackersComponents extends WebRtcDoorComponents {
  account: Signer;
  log: Logger;
}

export interface Trackers {
  server: TrackerServer;
  /** The UDP port of the WebRTC door, if that is open. */
  webrtcPort: number | null;
  /** Begins to announce. Until then the node contacts nobody. */
  start(): void;
  status(): TrackerStatus[];
  close(): Promise<void>;
}

export async function openTrackers(
  components: TrackersComponents,
  config: Config,
): Promise<Trackers> {
  const { limits, serverName } = config;
  const named =
    serverName === undefined
      ? []
      : [await hybridSwarm(components.account, serverName, dialable(config))];
  const door = await openWebRtc(components, config);
  const peerId = nodePeerId();
  const swarms = door ? [door, ...named] : named;
  const logProblem = throttled(components.log, "warn");
  let clients: TrackerClient[] = [];
  return {
    server: new TrackerServer(peerId, [door ?? bystander(config.topic), ...named], limits),
    webrtcPort: door?.port ?? null,
    start() {
      clients = trackerUrls(config.trackers).map(
        (url) => new TrackerClient({ peerId, swarms, logProblem }, url, limits),
      );
    },
    status: () => clients.map(({ status }) => status),
    async close() {
      for (const client of clients) client.close();
      await door?.close();
    },
  };
}

/** The public URL, if a hybrid client can dial it. */
function dialable({ publicUrl }: Config): string {
  if (publicUrl === undefined) {
    throw new UserError(
      "--server-name needs the address that clients should dial. Add it, such as --public-url wss://db.example.org.",
    );
  }
  const { protocol, pathname } = new URL(publicUrl);
  if (protocol === "ws:" && pathname !== "/") {
    throw new UserError(
      `A hybrid client would dial ${publicUrl} without its path. Give --public-url a wss:// address, or one without a path.`,
    );
  }
  return publicUrl;
}

async function openWebRtc(
  components: TrackersComponents,
  config: Config,
): Promise<WebRtcDoor | undefined> {
  const { trackers, webrtcPort, serverName } = config;
  if (webrtcPort === undefined && trackers.length === 0) return undefined;
  let rtc;
  try {
    rtc = await import("node-datachannel");
  } catch (error) {
    const cause = messageOf(error).split("\n")[0];
    const problem = `WebRTC needs the optional package node-datachannel (${cause}). Run "npm install node-datachannel" where tooldb-node is installed.`;
    if (webrtcPort !== undefined || serverName === undefined) throw new UserError(problem);
    components.log.warn(`${problem} Until then only hybrid clients find this node.`);
    return undefined;
  }
  const { WebRtcDoor } = await import("../webrtc/door.js");
  return WebRtcDoor.open(components, rtc, config);
}

/** Without WebRTC the node takes no part in its topic's swarm. Browsers still meet each other. */
function bystander(topic: string): Swarm {
  return {
    infoHash: topicHash(topic),
    passive: false,
    offers: () => Promise.resolve([]),
    welcome: () => false,
    hear() {},
  };
}
