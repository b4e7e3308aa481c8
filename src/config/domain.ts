import { UserError } from "../util/errors.js";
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
  const dns = host.includes(":") ? "dns" : "dns4";
  derive("announce", [`/${dns}/${domain}/tcp/${config.port}/tls/ws`]);
  return config;
}

export function publicUrlOf({ domain, port }: Config): string | undefined {
  return domain && new URL(`wss://${domain}:${port}`).origin;
}
