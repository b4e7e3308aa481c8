import type { Relay } from "../relay/relay.js";
import type { Repo } from "../repo/repo.js";
import type { ControlMethods } from "./control-socket.js";

/** What the repo commands ask of a node that holds the lock. */
export const dataMethods: (components: { relay: Relay; repo: Repo }) => ControlMethods = () => ({});
