import type { Command } from "commander";
import type { PeerList } from "../../admin/node-methods.js";
import type { PeerStatus } from "../../mesh/mesh.js";
import { UserError } from "../../util/errors.js";
import { counted } from "../../repo/counted.js";
import { columns } from "../format.js";
import { askNode, withNode, type NodeFlags } from "./ask.js";
import { duration, print } from "./output.js";

/** The node gives up on a dial and a handshake well before this. */
const CONNECT_PATIENCE_MS = 120_000;

export function peersCommand(program: Command): void {
  const peers = withNode(program.command("peers").description("list, join and ban other nodes"))
    .configureHelp({ showGlobalOptions: true })
    .allowExcessArguments()
    .action(async (flags: NodeFlags, { args: [word] }: Command) => {
      if (word)
        throw new UserError(
          `"peers ${word}" is no command. Use connect, disconnect, ban or unban.`,
        );
      print(flags, await askNode<PeerList>(flags, "peers"), describe);
    });

  peers
    .command("connect <address>")
    .description("join a node by its URL or multiaddr, and remember it")
    .allowExcessArguments(false)
    .action(async (address: string) => {
      const flags = peers.opts<NodeFlags>();
      const question = { params: { address }, patienceMs: CONNECT_PATIENCE_MS };
      const peer = await askNode<PeerStatus>(flags, "connect", question);
      print(flags, peer, ({ peerId }) => [`Joined ${peerId}.`]);
    });

  const changes = [
    ["disconnect", "part from a node by its peer id or address, and forget it", "Disconnected"],
    ["ban", "refuse libp2p links with a peer id, an IP address or a range", "Banned"],
    ["unban", "lift a ban", "Lifted the ban on"],
  ] as const;
  for (const [method, description, done] of changes) {
    peers
      .command(`${method} <target>`)
      .description(description)
      .allowExcessArguments(false)
      .action(async (target: string) => {
        const flags = peers.opts<NodeFlags>();
        const answer = await askNode(flags, method, { params: { target } });
        print(flags, answer, () => [`${done} ${target}.`]);
      });
  }
}

function describe({ peers, bans }: PeerList): string[] {
  const lines =
    peers.length === 0
      ? ['No other node is linked. Join one with "tooldb-node peers connect URL".']
      : columns([["PEER", "ADDRESS", "LINK", "FOR", "STATE"], ...peers.map(row)]);
  return bans.length === 0 ? lines : [...lines, "", "Banned:", ...bans.map((ban) => `  ${ban}`)];
}

function differing({ differences }: PeerStatus): string {
  const reasons = Object.entries(differences ?? {}).map(([reason, count]) => `${count} ${reason}`);
  return reasons.length === 0 ? "catching up" : `differs (${reasons.join(", ")})`;
}

function row(peer: PeerStatus): string[] {
  const state = peer.synced ? "in sync" : differing(peer);
  return [
    peer.peerId,
    peer.address.replace(`/p2p/${peer.peerId}`, ""),
    peer.cluster ? `${peer.direction}, cluster` : peer.direction,
    duration((Date.now() - peer.since) / 1000),
    peer.conflicts === 0 ? state : `${state}, ${counted(peer.conflicts, "conflict")}`,
  ];
}
