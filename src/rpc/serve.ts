import type { Libp2p } from "@libp2p/interface";
import type { Routes } from "../network/http.js";
import type { PublicComponents } from "../network/public-routes.js";

export interface RpcDoors {
  routes: Routes;
  /** Gives the requests in progress `ms` to finish. */
  close(ms: number): Promise<void>;
}

export const serveRpc: (components: PublicComponents, libp2p: Libp2p) => Promise<RpcDoors> = () =>
  Promise.resolve({ routes: {}, close: () => Promise.resolve() });
