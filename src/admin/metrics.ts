// The `/metrics` route, in Prometheus's text format.
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Handler } from "../network/http.js";
import type { Activity } from "./activity.js";
import { READINGS, type Reading } from "./readings.js";
import type { Status } from "./status.js";

const COMMIT_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5];

/** Gauges of prom-client's that are named like counters, which Prometheus's linter turns down. */
const MISNAMED = ["handles", "requests", "resources"].map((what) => `nodejs_active_${what}_total`);

export interface MetricsComponents {
  status(): Status | Promise<Status>;
  activity: Pick<Activity, "onCommit">;
}

export function metricsHandler(components: MetricsComponents): Handler {
  const registry = new Registry();
  const updates = READINGS.map((reading) => register(registry, reading));
  const commits = new Histogram({
    name: "tooldb_commit_duration_seconds",
    help: "The time to write and flush one group of records.",
    buckets: COMMIT_BUCKETS,
    registers: [registry],
  });
  components.activity.onCommit((ms) => commits.observe(ms / 1000));
  collectDefaultMetrics({ register: registry });
  for (const name of MISNAMED) registry.removeSingleMetric(name);

  return async (_request, response) => {
    const status = await components.status();
    for (const update of updates) update(status);
    const text = await registry.metrics();
    response.writeHead(200, { "content-type": registry.contentType }).end(text);
  };
}

/** Returns the function that brings the metric up to date. */
function register(registry: Registry, reading: Reading): (status: Status) => void {
  const { name, help, label } = reading;
  const options = { name, help, labelNames: label ? [label] : [], registers: [registry] };
  const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
  return (status) => {
    const value = reading.read(status);
    metric.reset();
    if (value === undefined) metric.remove({});
    else if (typeof value === "number") metric.inc(value);
    else for (const [word, n] of Object.entries(value)) metric.inc({ [label ?? ""]: word }, n);
  };
}
