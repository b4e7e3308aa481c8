import type { Command } from "commander";

/** Adds the two flags by which every command finds its repo. */
export function withRepo(command: Command): Command {
  return command
    .option("--repo <dir>", "the repo's folder (default: ~/.tooldb-node)")
    .option("--config <file>", "a TOML file of settings");
}

/** Gathers a flag that may be given more than once. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Adds the flags that say where the node is reached, and where its certificate comes from. */
export function withDomain(command: Command): Command {
  return command
    .option("--domain <name>", "serve wss:// at this name, with a certificate from Let's Encrypt")
    .option("--acme-email <address>", "a contact for the certificate authority")
    .option("--acme-directory <url>", "another certificate authority's ACME directory")
    .option("--port <port>", "the HTTP and WebSocket port (default: 8080, or 443 with --domain)")
    .option("--http-port <port>", "with --domain, the plain HTTP port (default: 80)");
}
