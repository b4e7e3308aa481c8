import { resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import type { Flags } from "../config/load.js";
import type { Daemon } from "../daemon.js";
import { trimWhenHeapShrinks } from "../memory.js";
import { messageOf } from "../util/errors.js";
import { printable } from "../util/printable.js";
import { columns } from "./format.js";
import { repeated, withRepo } from "./options.js";

/** Whatever still hangs then, such as a plugin, is cut off. Nothing acknowledged depends on it. */
const EXIT_MS = 4500;

export function startCommand(program: Command): void {
  withAddresses(withRepo(program.command("start")))
    .description("run the node; a new folder becomes a repo")
    .option("--host <address>", "the address to listen on (default: 0.0.0.0)")
    .option("--p2p-port <port>", "libp2p's TCP port (default: 4001)")
    .option("--pow <zeros>", "the proof of work that records need (default: 0)")
    .option("--plugin <file>", "load a plugin; repeatable", repeated)
    .option("--announce <multiaddr>", "a public address of this node; repeatable", repeated)
    .option("--tls-cert <file>", "serve TLS with this certificate")
    .option("--tls-key <file>", "the certificate's key")
    .option("--admin-port <port>", "serve metrics and the status page on this port")
    .option("--admin-host <address>", "the address of the admin port (default: 127.0.0.1)")
    .option("--threads <count>", "threads that check signatures (default: the cores, up to 8)")
    .option("--log-level <level>", "debug, info, warn, error or silent (default: info)")
    .option("--migrate", "first migrate an older repo, or a stock server's folder")
    .action(start);
}

/** Adds the flags that say what the node serves, and where. `service install` takes them too. */
export function withAddresses(command: Command): Command {
  return command
    .option("--domain <name>", "serve wss:// at this name, with a certificate from Let's Encrypt")
    .option("--acme-email <address>", "a contact for the certificate authority")
    .option("--acme-directory <url>", "another certificate authority's ACME directory")
    .option("--port <port>", "the HTTP and WebSocket port (default: 8080, or 443 with --domain)")
    .option("--http-port <port>", "with --domain, the plain HTTP port (default: 80)")
    .option("--topic <name>", "the Tool Db topic (default: tool-db-default)")
    .option("--dialect <name>", "classic or nostr, for a new repo (default: classic)")
    .option("--mirror <url>", "a Nostr relay to fetch the topic from; repeatable", repeated)
    .option("--bootstrap <address>", "the URL or multiaddr of a node to join; repeatable", repeated)
    .option("--tracker <url>", 'a tracker to be found at, or "default"; repeatable', repeated)
    .option("--server-name <name>", "the name by which hybrid clients find this node")
    .option("--public-url <url>", "the WebSocket address that clients dial")
    .option("--webrtc-port <port>", "serve WebRTC on this UDP port");
}

async function start(flags: Flags): Promise<void> {
  // Until the node serves there is nothing to drain, and every step of starting survives a kill.
  let onSignal = (): void => process.exit(0);
  let onHangUp = (): void => {};
  process.on("SIGTERM", () => onSignal()).on("SIGINT", () => onSignal());
  process.on("SIGHUP", () => onHangUp());

  // Puts in flight outlive a collection, so V8 would guess that they last, and make later ones in
  // the old generation. That costs up to a tenth of the CPU.
  setFlagsFromString("--no-allocation-site-pretenuring");
  trimWhenHeapShrinks();

  const [{ loadConfig, configFileOf }, { createLogger, throttled }, { startDaemon }] =
    await Promise.all([import("../config/load.js"), import("../log.js"), import("../daemon.js")]);
  const config = loadConfig(flags);
  const log = createLogger(config.logLevel);
  if (flags.migrate || process.env.TOOLDB_MIGRATE === "true") {
    const { catchUp } = await import("./repo/catch-up.js");
    await catchUp(config, log);
  }
  const file = configFileOf(flags);
  const components = {
    log,
    readConfig: () => loadConfig(flags),
    configFile: file && resolve(file),
  };
  const daemon = await startDaemon(components, config);

  // A plugin's stray timer or promise must not take every client down with it.
  const logFault = throttled(log, "error");
  const survive = (error: unknown): void =>
    logFault({ err: error instanceof Error ? error : messageOf(error) }, "an uncaught error");
  process.on("uncaughtException", survive).on("unhandledRejection", survive);

  // A reload logs its own failure.
  onHangUp = () => void daemon.reload().catch(() => {});
  onSignal = () => {
    onSignal = onHangUp = () => {};
    log.info("stopping");
    setTimeout(() => process.exit(0), EXIT_MS);
    void daemon.stop().then(() => process.exit(0));
  };
  announce(daemon);
  if (process.env.NOTIFY_SOCKET) await notifySystemd(daemon);
}

/** Node cannot write to systemd's kind of socket, so its own program says that the node serves. */
async function notifySystemd({ log }: Daemon): Promise<void> {
  const { execFile } = await import("node:child_process");
  execFile("systemd-notify", ["--ready"], (error) => {
    if (error) log.warn(`Cannot tell systemd that the node serves (${messageOf(error)}).`);
  });
}

function announce(daemon: Daemon): void {
  const { url, log, config } = daemon;
  const { peerId, addresses, topic, version } = daemon.info();
  const { repo, publicUrl } = config;
  if (!process.stdout.isTTY) {
    return log.info({ url, publicUrl, peerId, addresses, topic, repo, version }, "listening");
  }
  const rows = [
    ["URL", url],
    ...(publicUrl ? [["Public URL", publicUrl]] : []),
    ["Topic", topic],
    ["Peer id", peerId],
    ...addresses.map((address, index) => [index === 0 ? "Multiaddrs" : "", address]),
    ["Repo", repo],
  ];
  const lines = columns(rows).map((line) => `  ${printable(line)}`);
  process.stdout.write(`\ntooldb-node ${version} is running.\n\n${lines.join("\n")}\n\n`);
}
