import { Chart } from "./chart.js";
import { startKeyBrowser } from "./keys.js";
import { showPeers, showRefusals } from "./tables.js";
import {
  ask,
  byId,
  count,
  date,
  duration,
  element,
  number,
  show,
  showFacts,
  size,
  visible,
} from "./text.js";

const REFRESH_MS = 1000;
const ACCEPTED = ["Verified", "Duplicate", "Superseded"];

const charts = [
  new Chart(byId("chart-puts"), [
    { field: "refused", label: "refused", tone: "bad" },
    { field: "accepted", label: "accepted", tone: "good" },
  ]),
  new Chart(byId("chart-commits"), [{ field: "commitMs", label: "mean", tone: "warn" }]),
  new Chart(byId("chart-deliveries"), [{ field: "deliveries", label: "sent", tone: "violet" }]),
  new Chart(byId("chart-connections"), [{ field: "connections", label: "open", tone: "blue" }]),
];

function showHealth(tone, text) {
  const health = byId("health");
  health.className = `badge ${tone}`;
  if (health.textContent !== text) health.textContent = text;
}

function showWarnings({ problem, troubles, reloadError, needsRestart }) {
  const warnings = [
    problem && ["bad", `The node cannot write, and refuses puts: ${problem}`],
    ...troubles.map(({ message }) => ["warn", message]),
    reloadError && ["warn", `The last reload was turned down: ${reloadError}`],
    needsRestart.length > 0 && [
      "warn",
      `Changed, and waiting for a restart: ${needsRestart.join(", ")}.`,
    ],
  ].filter(Boolean);
  byId("warnings").hidden = warnings.length === 0;
  show(byId("warnings"), warnings, ([tone, text]) => element("p", tone, visible(text)));
}

function showFigures({ puts, connections, subscriptions, peers, store, memoryBytes }) {
  const sum = (results) => results.reduce((total, result) => total + puts[result], 0);
  const accepted = sum(ACCEPTED);
  const figures = [
    ["Puts accepted", number(accepted), `${number(sum(Object.keys(puts)) - accepted)} refused`],
    [
      "Clients",
      number(connections.websocket + connections.libp2p + connections.webrtc),
      count(subscriptions, "subscription"),
    ],
    ["Peers", number(peers.length), `${peers.filter(({ synced }) => synced).length} in sync`],
    ["Keys", number(store.keys), `${size(store.bytes)} of records`],
    [
      "On disk",
      size(store.fileBytes),
      "diskFreeBytes" in store ? `${size(store.diskFreeBytes)} free` : "in PostgreSQL",
    ],
    ["Memory", size(memoryBytes), "resident"],
  ];
  show(byId("figures"), figures, ([name, ...lines]) =>
    element(
      "div",
      "card",
      element("dt", "", name),
      ...lines.map((line) => element("dd", "", line)),
    ),
  );
}

function showStatus(status) {
  const { certificate } = status;
  const trackers = status.trackers.map(({ url, state, problem }) => `${url}: ${problem ?? state}`);
  showHealth(...(status.ok ? ["good", "Healthy"] : ["bad", "Cannot write"]));
  byId("uptime").textContent = `${status.version} · up ${duration(status.uptimeSeconds)}`;
  showWarnings(status);
  showFigures(status);
  showPeers(status);
  showRefusals(status.refusals);
  showFacts(byId("node"), [
    ["URL", status.url, "mono"],
    ["Topic", status.topic, "mono"],
    ["Peer id", status.peerId, "mono"],
    ["Multiaddrs", status.addresses, "mono"],
    ["Repo", status.repo, "mono"],
    ["Trackers", trackers.length > 0 && trackers],
    ["Certificate", certificate && `${certificate.names}, until ${date(certificate.expires)}`],
  ]);
}

async function refresh() {
  const answers = await Promise.all([ask("status"), ask("history")]).catch(() => undefined);
  setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("stale", !answers);
  if (!answers) return showHealth("bad", "Not answering");
  const [status, samples] = answers;
  showStatus(status);
  for (const chart of charts) chart.draw(samples);
}

startKeyBrowser();
refresh();
