import { InvalidArgumentError, type Command } from "commander";
import type { ListOptions } from "../../record/range.js";
import type { DataFlags } from "./data-client.js";

type Actions = typeof import("./actions.js");

const actions = (): Promise<Actions> => import("./actions.js");

const PRIVATE = ["--private", "in your own namespace, where only you can write"] as const;

function count(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number above 0.");
}

export function dataCommands(program: Command): void {
  program.commandsGroup("Read and write records on any node:");
  const command = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .option("--url <url>", "the node's URL or multiaddr (default: ws://localhost:8080)");

  command("put", "sign a value and store it; prints the full key")
    .argument("<key>")
    .argument("<value>", "JSON, or else a plain string; - reads standard input")
    .option(...PRIVATE)
    .action(async (key: string, value: string, flags: DataFlags) =>
      (await actions()).put(key, value, flags),
    );

  command("get", "print a key's value as JSON; exits with 1 if there is none")
    .argument("<key>")
    .option("--record", "print the whole record")
    .option(...PRIVATE)
    .action(async (key: string, flags: DataFlags) => (await actions()).get(key, flags));

  command("keys", "list the keys under a prefix")
    .argument("[prefix]")
    .option(...PRIVATE)
    .action(async (prefix: string | undefined, flags: DataFlags) =>
      (await actions()).keys(prefix ?? "", flags),
    );

  command("list", "print the records under a prefix, each as a line of JSON, in key order")
    .argument("[prefix]")
    .option("--limit <count>", "at most this many", count)
    .option("--reverse", "from the last key to the first")
    .option("--after <key>", "only keys that sort after this one")
    .option("--before <key>", "only keys that sort before this one")
    .option(...PRIVATE)
    .action(async (prefix: string | undefined, flags: DataFlags & ListOptions) =>
      (await actions()).list(prefix ?? "", flags),
    );

  command("watch", "print each new record under a prefix as a line of JSON")
    .argument("<prefix>")
    .option("--existing", "start with the records that are already there")
    .option(...PRIVATE)
    .action(async (prefix: string, flags: DataFlags) => (await actions()).watch(prefix, flags));

  command("call", "call a plugin's function, and print its result as JSON")
    .argument("<name>")
    .argument("[args]", "JSON, or else a plain string; - reads standard input")
    .action(async (name: string, args: string | undefined, flags: DataFlags) =>
      (await actions()).call(name, args, flags),
    );
}
