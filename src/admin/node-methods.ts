import type { Daemon } from "../daemon.js";
import type { PeerStatus } from "../mesh/mesh.js";
import { messageOf, UserError } from "../util/errors.js";
import type { ControlMethods } from "./control-socket.js";
import { readStatus } from "./status.js";

export interface PeerList {
  peers: PeerStatus[];
  bans: string[];
}

/** What the commands that look after a running node ask of it. */
export function nodeMethods(daemon: Daemon): ControlMethods {
  const { mesh, log } = daemon;
  return {
    info: () => daemon.info(),
    status: () => readStatus(daemon),
    reload: () =>
      daemon.reload().catch((error: unknown) => {
        throw new UserError(`${messageOf(error)} The old settings stay.`);
      }),
    peers: (): PeerList => ({ peers: mesh.peers(), bans: mesh.bans() }),
    connect({ address }: { address: string }) {
      const ban = address.split("/").find((part) => mesh.bans().includes(part));
      if (ban) throw new UserError(`${ban} is banned. Run "tooldb-node peers unban ${ban}" first.`);
      return mesh.connect(address);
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
