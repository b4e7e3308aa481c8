import type { Status } from "../../admin/status.js";
import type { Config } from "../../config/schema.js";
import type { RepoPaths } from "../../repo/layout.js";

/** What is examined. For a running node, `config` is the one that it started with. */
export interface Patient {
  config: Config;
  paths: RepoPaths;
  /** Undefined if no node runs. */
  status: Status | undefined;
}

export interface Verdict {
  state: "ok" | "warn" | "fail" | "skip";
  /** What was found. After `warn` and `fail`, also the next step. */
  message: string;
}

export type Finding = { check: string } & Verdict;

/** A check that throws has failed, with the error's message. */
export type Check = (patient: Patient) => Verdict | Verdict[] | Promise<Verdict | Verdict[]>;

export const ok = (message: string): Verdict => ({ state: "ok", message });
export const warn = (message: string): Verdict => ({ state: "warn", message });
export const fail = (message: string): Verdict => ({ state: "fail", message });
export const skip = (message: string): Verdict => ({ state: "skip", message });
