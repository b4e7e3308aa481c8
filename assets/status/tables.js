import {
  badge,
  brief,
  byId,
  clock,
  count,
  date,
  element,
  mono,
  number,
  show,
  showFacts,
  size,
  visible,
} from "./text.js";

/** Fills a section's table with a row for each item, or shows its words for an empty one. */
function showTable(section, items, cellsOf) {
  section.querySelector(".empty").hidden = items.length > 0;
  section.querySelector(".scroll").hidden = items.length === 0;
  show(section.querySelector("tbody"), items, (item) =>
    element("tr", "", ...cellsOf(item).map((cell) => element("td", "", cell))),
  );
}

function differing({ differences }) {
  const reasons = Object.entries(differences ?? {}).map(
    ([why, facts]) => `${number(facts)} ${why}`,
  );
  return reasons.length === 0 ? "catching up" : `differs: ${reasons.join(", ")}`;
}

export function showPeers({ peers, bans, mesh }) {
  showTable(byId("peers"), peers, (peer) => [
    mono(peer.peerId),
    mono(peer.address.replace(`/p2p/${peer.peerId}`, "")),
    brief(peer.cluster ? `${peer.direction}, cluster` : peer.direction),
    brief(date(peer.since)),
    peer.synced ? badge("good", "in sync") : badge("warn", differing(peer)),
  ]);
  const traffic = `${size(mesh.syncBytesReceived)} in, ${size(mesh.syncBytesSent)} out`;
  showFacts(byId("mesh"), [
    ["From peers", mesh.storedRecords > 0 && count(mesh.storedRecords, "new record")],
    ["Reconciliation", mesh.rounds > 0 && `${count(mesh.rounds, "round")}, ${traffic}`],
    ["Forgeries", mesh.forgeries > 0 && number(mesh.forgeries)],
    ["Conflicts", mesh.conflicts > 0 && `${count(mesh.conflicts, "claim")} on frozen keys`],
    ["Banned", bans.length > 0 && bans, "mono"],
  ]);
}

export function showRefusals(refusals) {
  showTable(byId("refusals"), refusals, ({ time, result, key, reason, source, from }) => [
    brief(clock(time)),
    badge("bad", result),
    mono(key),
    visible(reason),
    brief(`${source} ${source === "node" ? `…${from.slice(-8)}` : from}`),
  ]);
}
