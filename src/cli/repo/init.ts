import { existsSync } from "node:fs";
import type { PrivateKey } from "@libp2p/interface";
import { Option, type Command } from "commander";
import type { Flags } from "../../config/load.js";
import { explainRepoError } from "../../repo/errors.js";
import type { KeyType } from "../../repo/keys/kinds.js";
import type { RepoPaths } from "../../repo/layout.js";
import { UserError } from "../../util/errors.js";
import { withRepo } from "../options.js";
import { PEER_KEY_TYPES } from "./key.js";
import { locate } from "./locate.js";
import { say, sayTable, warn } from "./terminal.js";

type InitFlags = Flags & { type: KeyType; key?: string };

export function initCommand(program: Command): void {
  withRepo(program.command("init"))
    .description("make a repo and its keys, without starting the node")
    .addOption(
      new Option("--type <type>", "the type of the peer id's key")
        .choices(PEER_KEY_TYPES)
        .default("ed25519")
        .conflicts("key"),
    )
    .option("--key <file>", "keep the peer id of the key in this file")
    .option("--dialect <name>", "classic or nostr (default: classic)")
    .option("--topic <name>", "the topic, which a nostr repo keeps for good")
    .action(run);
}

async function run(flags: InitFlags): Promise<void> {
  const { paths, config: purpose } = await locate(flags);
  const { openRepo } = await import("../../repo/repo.js");
  const { loadIdentity } = await import("../../repo/identity.js");
  const { describeKey } = await import("../../repo/keys/kinds.js");
  const { firstPassphrase } = await import("./passphrases.js");

  await requireNoRepo(paths);
  const peerKey = await peerKeyOf(flags);
  const passphrase = await firstPassphrase();
  await (await openRepo(paths.root, { create: true, passphrase, peerKey, purpose })).close();

  const identity = await loadIdentity(paths, passphrase);
  // Another command may have made the repo while this one waited for its passphrase.
  if (!identity.peerKey.equals(peerKey)) await requireNoRepo(paths);
  say(`Made the repo ${paths.root}.`);
  sayTable([
    ["Peer id", describeKey(peerKey).id],
    ["Account", identity.author.address],
  ]);
  if (existsSync(paths.passphrase)) {
    warn(`The passphrase is in ${paths.passphrase}. Move it, and set TOOLDB_PASSPHRASE_FILE.`);
  }
}

async function requireNoRepo(paths: RepoPaths): Promise<void> {
  const { readVersion, requireCurrent } = await import("../../repo/version.js");
  try {
    const version = readVersion(paths);
    if (version === undefined) return;
    requireCurrent(paths, version);
  } catch (error) {
    throw explainRepoError(error, paths.root);
  }
  throw new UserError(`${paths.root} is a repo already. Start it, or choose another --repo.`);
}

async function peerKeyOf({ type, key: file }: InitFlags): Promise<PrivateKey> {
  const { PEER_KEY } = await import("../../repo/identity.js");
  const { checkKeyFits, generateKey } = await import("../../repo/keys/kinds.js");
  const { readKey } = await import("./read-key.js");
  const key = await (file === undefined ? generateKey(type) : readKey(file));
  checkKeyFits(PEER_KEY, key);
  return key;
}
