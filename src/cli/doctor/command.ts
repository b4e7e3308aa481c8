import type { Command } from "commander";
import { columns } from "../format.js";
import { withNode, type NodeFlags } from "../node/ask.js";
import { print } from "../node/output.js";
import type { Finding } from "./finding.js";

export function doctorCommand(program: Command): void {
  withNode(
    program.command("doctor").description("look for what is wrong, and say what to do about it"),
  ).action(async (flags: NodeFlags) => {
    const findings = await (await import("./examine.js")).examine(flags);
    const ok = findings.every(({ state }) => state !== "fail");
    print(flags, { ok, findings }, () => columns(findings.map(row)));
    if (!ok) process.exitCode = 1;
  });
}

function row({ state, check, message }: Finding): string[] {
  return [state === "fail" ? "FAIL" : state, check, message];
}
