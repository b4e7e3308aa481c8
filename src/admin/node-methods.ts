import type { Logger } from "pino";
import { PEER_ADDRESS, toMultiaddr } from "../config/peer-address.js";
import type { Rule } from "../config/schema.js";
import type { Mesh, PeerStatus } from "../mesh/mesh.js";
import type { NodeInfo } from "../network/public-routes.js";
import { messageOf, UserError } from "../util/errors.js";
import type { ControlMethods } from "./control-socket.js";
import type { LiveSettings } from "./settings.js";
import type { Status } from "./status.js";

export interface PeerList {
  peers: PeerStatus[];
  bans: string[];
}

export interface NodeComponents {
  log: Logger;
  mesh: Pick<Mesh, "peers" | "connect" | "disconnect" | "bans" | "ban" | "unban">;
  settings: Pick<LiveSettings, "reload" | "started" | "awaitCertificate" | "forecast">;
  info(): NodeInfo;
  status(): Status | Promise<Status>;
}

/** What the commands that look after a running node ask of it. */
export function nodeMethods(components: NodeComponents): ControlMethods {
  const { log, mesh, settings } = components;
  return {
    info: () => components.info(),
    status: () => components.status(),
    config: () => settings.started,
    awaitCertificate: () => settings.awaitCertificate(),
    expiring: ({ rules }: { rules?: Rule[] }) => settings.forecast(rules),
    reload: () =>
      settings.reload().catch((error: unknown) => {
        throw new UserError(`${messageOf(error)} The old settings stay.`);
      }),
    peers: (): PeerList => ({ peers: mesh.peers(), bans: mesh.bans() }),
    connect(params: { address: string }) {
      const address = toMultiaddr(params.address);
      if (!address) {
        throw new UserError(
          `Cannot join ${params.address}: it is not ${PEER_ADDRESS}. Check the address.`,
        );
      }
      const ban = address.split("/").find((part) => mesh.bans().includes(part));
      if (ban) throw new UserError(`${ban} is banned. Run "tooldb-node peers unban ${ban}" first.`);
      return mesh.connect(address);
    },
    disconnect({ target }: { target: string }) {
      if (!mesh.disconnect(toMultiaddr(target) ?? target)) {
        throw new UserError(`This node knows no peer ${target}. "tooldb-node peers" lists them.`);
      }
      log.info({ target }, "disconnected");
      return { peers: mesh.peers() };
    },
    async ban({ target }: { target: string }) {
      await mesh.ban(target);
      log.info({ target }, "banned");
      return { bans: mesh.bans() };
    },
    async unban({ target }: { target: string }) {
      await mesh.unban(target);
      log.info({ target }, "unbanned");
      return { bans: mesh.bans() };
    },
  };
}
