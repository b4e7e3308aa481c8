import type { Daemon } from "../daemon.js";
import type { ControlMethods } from "./control-socket.js";

/** What the commands that look after a running node ask of it. */
export function nodeMethods(daemon: Daemon): ControlMethods {
  return {
    info: () => daemon.info(),
    reload: () => daemon.reload(),
  };
}
