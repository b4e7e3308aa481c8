import { UserError } from "../util/errors.js";
import { toMultiaddr } from "./peer-address.js";
import type { Config } from "./schema.js";

/** Fills in what follows from `domain`, for each setting that has no source of its own. */
export function followDomain(given: Config, sources: Map<string, string>): Config {
  const { domain, host, tlsCert, httpPort } = given;
  if (domain === undefined) return given;
  if (tlsCert !== undefined) {
    throw new UserError("With domain, the node gets its own certificate. Unset it, or tlsCert.");
  }
  const config = { ...given };
  const derive = <Name extends keyof Config>(name: Name, value: Config[Name]): void => {
    if (sources.has(name)) return;
    config[name] = value;
    sources.set(name, "domain");
  };
  derive("port", 443);
  if (config.port === 0 || config.port === httpPort) {
    throw new UserError(`With domain, port cannot be 0 or the same as httpPort. Choose another.`);
  }
  const url = config.publicUrl ?? new URL(`wss://${domain}:${config.port}`).origin;
  derive("publicUrl", url);
  // A node that listens on IPv4 alone is not to be dialled at the name's IPv6 address.
  const address = toMultiaddr(url)?.replace(/^\/dns\//, host.includes(":") ? "$&" : "/dns4/");
  derive("announce", address ? [address] : []);
  return config;
}
