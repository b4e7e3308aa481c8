// Where `service install` puts things. The units in config/ name the same places.
import type { Config } from "../../config/schema.js";

export const SERVICE = {
  user: "tooldb",
  repo: "/var/lib/tooldb-node",
  backups: "/var/backups/tooldb-node",
  settings: "/etc/tooldb-node",
  config: "/etc/tooldb-node/config.toml",
  passphrase: "/etc/tooldb-node/passphrase",
  /** The variables of the units, and of the commands that root runs. */
  environment: "/etc/tooldb-node/environment",
  units: "/etc/systemd/system",
};

export const NODE_UNIT = "tooldb-node.service";
export const BACKUP_TIMER = "tooldb-node-backup.timer";
export const UNITS = [NODE_UNIT, "tooldb-node-backup.service", BACKUP_TIMER];

/** Home and temporary folders, which the node's unit hides from it. */
export const HIDDEN = /^\/(home|root|run\/user|tmp|var\/tmp)\//;

/** Warnings of files that a command can read, and the service cannot. */
export function hiddenFiles({ repo, plugins, tlsCert, tlsKey }: Config): string[] {
  if (repo !== SERVICE.repo) return [];
  const secrets = Object.keys(process.env).filter((name) => /^TOOLDB_\w+_FILE$/.test(name));
  return [...plugins, tlsCert, tlsKey, ...secrets.map((name) => process.env[name])]
    .filter((path = "") => HIDDEN.test(path))
    .map((path) => `The service's unit hides ${path} from it. Move it to ${SERVICE.settings}.`);
}
