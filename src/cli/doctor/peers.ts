// The checks of whom the node talks to. A running node is asked; for a stopped one, they are tried.
import { multiaddr } from "@multiformats/multiaddr";
import type { Status } from "../../admin/status.js";
import { hostOf } from "../../network/addresses.js";
import { MAX_CLOCK_LEAD_MS } from "../../record/check.js";
import { counted } from "../../repo/counted.js";
import { trackerUrls } from "../../stock/tracker-messages.js";
import type { Trouble } from "../../util/trouble.js";
import { fail, ok, skip, warn, type Check, type Verdict } from "./finding.js";
import { causeOf, knock, openWebSocket } from "./reach.js";

const DRIFT_MS = 5000;

function troubles({ troubles }: Status, ...kinds: Trouble["kind"][]): Verdict[] {
  return troubles.filter(({ kind }) => kinds.includes(kind)).map(({ message }) => fail(message));
}

function attempt(address: string, job: Promise<void>): Promise<Verdict> {
  return job.then(
    () => ok(`${address} answers.`),
    (error: unknown) =>
      fail(`${address} does not answer (${causeOf(error)}). Check the address, and that it runs.`),
  );
}

export const checkTrackers: Check = ({ config, status }) => {
  if (config.trackers.length === 0) return skip("None is set.");
  if (!status) {
    return Promise.all(trackerUrls(config.trackers).map((url) => attempt(url, openWebSocket(url))));
  }
  return status.trackers.map(({ url, state, problem }) => {
    if (state === "connected") return ok(`${url} lists this node.`);
    if (problem === null) return warn(`${url} has not answered yet. Run this again in a minute.`);
    return fail(`${url} does not list this node (${problem}). Check the URL, or choose another.`);
  });
};

export const checkBootstrap: Check = ({ config: { bootstrap }, status }) => {
  if (bootstrap.length === 0) return skip("None is set.");
  if (status) {
    const failures = troubles(status, "bootstrap");
    if (failures.length > 0) return failures;
    if (status.peers.length > 0) return ok(`Linked to ${counted(status.peers.length, "peer")}.`);
    return warn("No peer has joined yet. Run this again in a minute.");
  }
  return Promise.all(
    bootstrap.map(async (text) => {
      const address = multiaddr(text);
      const port = address.getComponents().find(({ name }) => name === "tcp")?.value;
      if (port === undefined) return skip(`${text} is tried once the node runs.`);
      return attempt(text, knock(hostOf(address), Number(port)));
    }),
  );
};

export const checkCluster: Check = ({ status }) => {
  if (!status) return skip("The node is not running.");
  const failures = troubles(status, "cluster_secret", "member_gone");
  if (failures.length > 0) return failures;
  const members = status.peers.filter(({ cluster }) => cluster).length;
  return members > 0 ? ok(`Linked to ${counted(members, "member")}.`) : skip("It has no members.");
};

/** Goes by the middle peer, so that one with a wrong clock does not put this one in the wrong. */
export const checkClock: Check = ({ status }) => {
  const offsets = (status?.peers ?? []).flatMap(({ clockOffsetMs }) => clockOffsetMs ?? []);
  offsets.sort((a, b) => Math.abs(a) - Math.abs(b));
  const offset = offsets[(offsets.length - 1) >> 1];
  if (offset === undefined) return skip("There is no peer to compare it with.");
  const peers = counted(offsets.length, "peer");
  if (Math.abs(offset) < DRIFT_MS) return ok(`It is within ${DRIFT_MS / 1000} s of ${peers}.`);
  const seconds = Math.round(Math.abs(offset) / 1000);
  return (Math.abs(offset) < MAX_CLOCK_LEAD_MS ? warn : fail)(
    `It is ${seconds} s ${offset > 0 ? "behind" : "ahead of"} ${peers}. Turn on time synchronisation here and there: "timedatectl set-ntp true".`,
  );
};
