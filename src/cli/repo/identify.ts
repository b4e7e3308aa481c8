// Who a node is: by its own word if it runs, or else by its keys and settings.
import { lookup } from "node:dns/promises";
import { networkInterfaces } from "node:os";
import { peerIdFromPrivateKey, peerIdFromString } from "@libp2p/peer-id";
import { callControl, NotRunningError } from "../../admin/control-socket.js";
import type { Config } from "../../config/schema.js";
import { tcpAddress } from "../../network/addresses.js";
import { explainRepoError } from "../../repo/errors.js";
import { loadIdentity } from "../../repo/identity.js";
import { readVersion, requireCurrent } from "../../repo/version.js";
import type { Located } from "./locate.js";
import { repoPassphrase } from "./passphrases.js";

interface Known {
  peerId: string;
  account: string;
  addresses: string[];
}

export async function identify(located: Located): Promise<Known & { cid: string; hex: string }> {
  const { paths } = located;
  try {
    requireCurrent(paths, readVersion(paths));
    const { peerId, account, addresses } = await callControl<Known>(paths.control, "info").catch(
      (error: unknown) => {
        if (error instanceof NotRunningError) return fromRepo(located);
        throw error;
      },
    );
    const id = peerIdFromString(peerId);
    const hex = Buffer.from(id.toMultihash().bytes).toString("hex");
    return { peerId, cid: id.toCID().toString(), hex, account, addresses };
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
}

async function fromRepo({ config, paths }: Located): Promise<Known> {
  const { peerKey, author: account } = await loadIdentity(paths, await repoPassphrase(paths));
  const peerId = peerIdFromPrivateKey(peerKey).toString();
  const suffix = `/p2p/${peerId}`;
  const places = config.announce.length > 0 ? config.announce : await listeningOn(config);
  const addresses = places.map((place) => (place.endsWith(suffix) ? place : place + suffix));
  return { peerId, account: account.address, addresses };
}

/** A port of 0 is chosen at the start, so there is no address to tell for it. */
async function listeningOn({ host, port, p2pPort, tlsCert }: Config): Promise<string[]> {
  const ips = await ipsOf(host);
  const ws = tlsCert ? "/tls/ws" : "/ws";
  return [
    ...(p2pPort ? ips.map((ip) => tcpAddress(ip, p2pPort)) : []),
    ...(port ? ips.map((ip) => tcpAddress(ip, port) + ws) : []),
  ];
}

async function ipsOf(host: string): Promise<string[]> {
  if (host !== "0.0.0.0" && host !== "::") {
    return lookup(host).then(
      ({ address }) => [address],
      () => [],
    );
  }
  return Object.values(networkInterfaces())
    .flatMap((own) => own ?? [])
    .filter(({ family, scopeid }) => family === "IPv4" || (host === "::" && !scopeid))
    .map(({ address }) => address);
}
