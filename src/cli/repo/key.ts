import { Option, type Command } from "commander";
import type { KeyFormat } from "../../repo/keys/export.js";
import { withRepo } from "../options.js";
import type * as Actions from "./key-actions.js";

export const PEER_KEY_TYPES = ["ed25519", "secp256k1", "rsa"];

const FORMATS: KeyFormat[] = [
  "libp2p-key",
  "pkcs8",
  "peer-id",
  "public-pem",
  "public-jwk",
  "public-protobuf",
];

const FORCE = "replace a key of that name, even one in use";

export function keyCommand(program: Command): void {
  const key = program.command("key").description("list, make, import, export and protect keys");
  const add = (usage: string, action: keyof typeof Actions, description: string): Command =>
    withRepo(key.command(usage))
      .description(description)
      .action(async (...args: unknown[]) => {
        const actions = await import("./key-actions.js");
        await (actions[action] as (...args: unknown[]) => Promise<void>)(...args);
      });

  add("list", "list", "show each key's name, type and id").option("--json", "print JSON");
  add("gen <name>", "generate", "make a key")
    .addOption(
      new Option("--type <type>", "ed25519 by default, and p256 for the account").choices([
        ...PEER_KEY_TYPES,
        "p256",
      ]),
    )
    .option("--force", FORCE);
  add(
    "import <name> <file>",
    "importKey",
    "take a key from a file, or from - for standard input",
  ).option("--force", FORCE);
  add("export <name>", "exportKey", "write a key, or its public half, to standard output")
    .addOption(new Option("--format <format>", "its form").choices(FORMATS).default(FORMATS[0]))
    .option("--unencrypted", "write the private key without a passphrase, as pkcs8 or peer-id");
  add("rename <name> <new-name>", "rename", "give a key another name").option(
    "--force",
    "rename a key in use, or replace a key of the new name",
  );
  add("rm <name>", "remove", "delete a key for good").option("--force", "even a key in use");
  add("passwd", "passwd", "change the passphrase of the keys");
}
