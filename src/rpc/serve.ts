import type { Libp2p } from "@libp2p/interface";
import { sendJson, type Routes } from "../network/http.js";
import type { PublicComponents } from "../network/public-routes.js";
import { Exchanges } from "./exchanges.js";
import { httpMethods } from "./http.js";
import { answerStream } from "./stream.js";

export interface RpcDoors {
  routes: Routes;
  /** Gives the requests in progress `ms` to finish. */
  close(ms: number): Promise<void>;
}

const RPC_PROTOCOL = "/tooldb/rpc/1.0.0";
const RPC_PATH = "/rpc";

/** Handles RPC's libp2p protocol, and returns its HTTP routes. */
export async function serveRpc(node: PublicComponents, libp2p: Libp2p): Promise<RpcDoors> {
  const { config } = node.relay;
  const exchanges = new Exchanges(node);
  await libp2p.handle(
    RPC_PROTOCOL,
    (stream, connection) => answerStream(exchanges, stream, connection),
    { maxInboundStreams: config.limits.streams },
  );
  const { rpc, records } = httpMethods(exchanges, config);
  const protocols = { [RPC_PROTOCOL]: { path: RPC_PATH } };
  return {
    routes: {
      [RPC_PATH]: rpc,
      "/api/*": records,
      "/.well-known/libp2p/protocols": {
        GET(_request, response) {
          response.setHeader("access-control-allow-origin", "*");
          // The spec's example nests the map under "protocols". js-libp2p has it at the top.
          sendJson(response, 200, { protocols, ...protocols });
        },
      },
    },
    close: (ms) => exchanges.close(ms),
  };
}
