import { spawn } from "node:child_process";
import { once } from "node:events";
import { BIN } from "./daemon.js";

/** Runs a command on a terminal, and types `answer` to its question. */
export async function onTerminal(args, answer) {
  const line = [process.execPath, BIN, ...args].map((word) => `'${word}'`).join(" ");
  const child = spawn("script", ["-qec", `env -u NODE_OPTIONS ${line}`, "/dev/null"]);
  let shown = "";
  child.stdout.setEncoding("utf8").on("data", (text) => {
    const asked = shown.includes("[y/N]");
    shown += text;
    if (!asked && shown.includes("[y/N]")) child.stdin.write(`${answer}\n`);
  });
  const [code] = await once(child, "close");
  return { code, shown };
}
