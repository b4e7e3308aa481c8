import { writeFileSync } from "node:fs";
import { startNode, tempFile } from "./daemon.js";

/** Starts a node whose wall clock `setClock(ms)` puts that far from the true time. */
export async function nodeWithClock(t, options = {}) {
  const offsetFile = tempFile("offset", "0");
  const preload = tempFile(
    "clock.cjs",
    `const now = Date.now;
    let offset = 0;
    Date.now = () => now() + offset;
    process.on("SIGUSR2", () => {
      offset = Number(require("node:fs").readFileSync(${JSON.stringify(offsetFile)}, "utf8"));
      console.log("the clock is set");
    });`,
  );
  const node = await startNode(t, { ...options, nodeArgs: ["--require", preload] });
  const setClock = (ms) => {
    writeFileSync(offsetFile, String(ms));
    node.child.kill("SIGUSR2");
    return node.logs.take(({ msg }) => msg === "the clock is set");
  };
  return { node, setClock };
}
