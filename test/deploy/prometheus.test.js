import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { packageFile } from "#src/package.js";
import { request, startWatched } from "#support/admin.js";
import { findProgram, needs } from "#support/programs.js";
import { shipped, shippedPath } from "#support/shipped.js";
import t from "tap";

const metricsText = async (t) => (await request(`${(await startWatched(t)).admin}/metrics`)).body;
const namesIn = (text) =>
  new Set(text.match(/\btooldb_\w+/g).map((n) => n.replace(/_bucket$/, "")));

t.test("the manual lists every metric, and the alerts use no other", async (t) => {
  const served = namesIn((await metricsText(t)).match(/^# TYPE .*/gm).join("\n"));
  t.same(namesIn(readFileSync(packageFile("docs/monitoring.md"), "utf8")), served);
  t.same(
    [...namesIn(shipped("alerts.yaml"))].filter((name) => !served.has(name)),
    [],
  );
});

t.test("Prometheus finds no fault in the metrics or the alerts", needs("promtool"), async (t) => {
  const check = (args, input) =>
    spawnSync(findProgram("promtool"), ["check", ...args], { input, encoding: "utf8" });
  t.has(check(["metrics"], await metricsText(t)), { status: 0, stderr: "" });
  t.match(check(["rules", shippedPath("alerts.yaml")]), { status: 0, stdout: /SUCCESS/ });
});
